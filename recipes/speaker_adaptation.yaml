# Unsupervised adaptation of each speaker in corpus.path.
defaults:
  - base
  - adapt: unsupervised
  - method: [best]
  - _self_

experiment: asrlab.experiments.speaker_adaptation.speaker_adaptation
