network:
  _target_: asrlab.lm.adapt.network.Network
  gamma: null
  floor: null
