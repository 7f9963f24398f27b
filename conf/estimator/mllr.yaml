_target_: asrlab.models.gmm.estimators.mllr.Mllr
shape: full # Or `block`, `diagonal`, `bias`
classes: 32 # Leaves of the regression tree
min_occupancy: 700.0 # Frames that a transform needs
prior: 500.0 # Frames' worth of pull towards the parent's transform
variances: true # Scale the variances too
confidence: 0.0
silence_weight: 1.0
