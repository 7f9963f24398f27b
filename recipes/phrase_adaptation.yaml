# Adapt text.general to the stock phrases in text.phrases.
defaults:
  - base
  - method: [merge, emphasis, network, best]
  - _self_

experiment: asrlab.experiments.lm_adaptation.phrase_adaptation
lm:
  smoothing: witten-bell
  export: []
