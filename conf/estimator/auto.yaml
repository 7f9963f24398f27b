# mllr, and mllr_map for the scheme cv_map and for transcribed speech. A null takes each one's own value.
defaults: [mllr_map, _self_]
_target_: asrlab.models.gmm.estimators.mllr.Auto
classes: null
min_occupancy: null
