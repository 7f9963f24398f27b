_target_: asrlab.adaptation.estimators.cmllr.ConstrainedMllr
shape: full
min_occupancy: 700.0
confidence: 0.0
silence_weight: 1.0
