# An option that is null takes the value of adapt.OPTION.
cv_map:
  _target_: asrlab.adaptation.schemes.CrossValidation
  with_map: true # MAP follows MLLR
  folds: null
  realign: null
  fold_counts: null
  seed: null
