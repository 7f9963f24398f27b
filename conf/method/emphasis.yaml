emphasis:
  _target_: asrlab.lm.adapt.emphasis.Emphasis
  gamma: null
  floor: null
