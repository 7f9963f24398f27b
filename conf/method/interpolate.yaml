interpolate:
  _target_: asrlab.lm.adapt.interpolate.Interpolate
  weight: null
