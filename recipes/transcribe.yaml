# What `asrlab transcribe` runs: cut the recordings, adapt to each, and write their transcripts.
defaults:
  - speaker_adaptation
  - _self_
  - override corpus: recordings
  - override model: auto
  - override decoder: native

experiment: asrlab.experiments.transcription.transcribe
normalise:
  numbers: spoken
text:
  prose: true
adapt:
  schemes: [auto]
tracking:
  enabled: false
