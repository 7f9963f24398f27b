# Adapt text.general to text.adapt by each method, tune on text.dev, and test on text.test or corpus.path.
defaults:
  - base
  - method: [merge, cooccurrence, interpolate, best]
  - _self_

experiment: asrlab.experiments.lm_adaptation.lm_adaptation
lm:
  export: [best] # The LMs that are written as ARPA files
