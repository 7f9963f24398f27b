_target_: asrlab.models.gmm.estimators.cmllr.ConstrainedMllr
shape: full
min_occupancy: 700.0
confidence: 0.0
silence_weight: 1.0
