# Telephone prompts against a wideband model: adapt the LM, then the acoustic model.
defaults:
  - base
  - adapt: unsupervised
  - method: [merge]
  - _self_
  - override corpus: prompts
  - override estimator: mllr

experiment: asrlab.experiments.speaker_adaptation.demo
lm:
  vocab_size: 3000
  max_ngrams: 40000
  rescore: false
adapt:
  iterations: 2
  models: 4
  # Searching lattices would save a third of the time, and cost a point of WER on this mismatched speech.
  fast: false
