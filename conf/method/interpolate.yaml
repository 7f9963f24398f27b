interpolate:
  _target_: asrlab.lm.adapt.interpolate.Interpolate
  weight: null # Of the adaptation text's LM
