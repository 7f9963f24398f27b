# An option that is null takes the value of adapt.OPTION.
cv_lm:
  _target_: asrlab.adaptation.schemes.CrossValidationWithLm
  folds: null
  realign: null
  cache_weight: null
  seed: null
