# An option that is null takes the value of adapt.OPTION, or the run's seed.
aggregated:
  _target_: asrlab.adaptation.schemes.Aggregated
  folds: null
  subset: null
  models: null
  rover: null
  seed: null
