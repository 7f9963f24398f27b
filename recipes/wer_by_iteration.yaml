# The paper's first figure: the three schemes over eight iterations.
defaults:
  - speaker_adaptation
  - _self_

adapt:
  iterations: 8
