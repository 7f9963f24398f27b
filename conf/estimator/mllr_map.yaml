defaults: [mllr, _self_]
_target_: asrlab.adaptation.map.MllrMap
tau: 10.0
