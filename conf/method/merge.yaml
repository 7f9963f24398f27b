merge:
  _target_: asrlab.lm.adapt.merge.Merge
  omega: null
