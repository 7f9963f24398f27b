defaults: [mllr, _self_]
_target_: asrlab.models.gmm.estimators.mllr.MllrMap
classes: 64
min_occupancy: 200.0
tau: 7.0
