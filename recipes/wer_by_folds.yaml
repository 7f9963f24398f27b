# The paper's second figure: cross-validation with each number of folds, beside batch.
defaults:
  - speaker_adaptation
  - _self_
  - override estimator: mllr

adapt:
  schemes: [batch, cv]
  fold_counts: [2, 5, 10, 20, 40]
