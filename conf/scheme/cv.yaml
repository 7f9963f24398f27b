# An option that is null takes the value of adapt.OPTION.
cv:
  _target_: asrlab.adaptation.schemes.CrossValidation
  folds: null # Replaces `adapt.folds` for one scheme. So do a scheme's other keys, and its `seed`
  realign: null
  fold_counts: null
  seed: null
