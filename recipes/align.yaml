# What `asrlab align` runs: time the words of the recordings' transcripts.
defaults:
  - base
  - _self_
  - override corpus: recordings

experiment: asrlab.experiments.alignment.align
normalise:
  numbers: spoken
tracking:
  enabled: false
