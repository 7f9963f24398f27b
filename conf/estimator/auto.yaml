# mllr_map for the schemes that hold speech out, and mllr for the others. A null takes each one's own value.
defaults: [mllr_map, _self_]
_target_: asrlab.models.gmm.estimators.map.Auto
classes: null
min_occupancy: null
