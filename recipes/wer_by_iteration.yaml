# The paper's first figure: the three schemes over eight iterations.
defaults:
  - speaker_adaptation
  - _self_
  - override estimator: mllr

adapt:
  schemes: [batch, cv, aggregated]
  iterations: 8
