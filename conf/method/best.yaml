best:
  _target_: asrlab.lm.adapt.best.Best
  omega: null
  alpha: null
  lam: null
  beta: null
  weights: []
  gamma: null
  floor: null
