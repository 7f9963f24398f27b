# An option that is null takes the value of adapt.OPTION.
cv:
  _target_: asrlab.adaptation.schemes.CrossValidation
  folds: null
  realign: null
  fold_counts: null
