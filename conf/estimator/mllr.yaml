_target_: asrlab.models.gmm.estimators.mllr.Mllr
shape: full
classes: 32
min_occupancy: 700.0
prior: 500.0
variances: true
confidence: 0.0
silence_weight: 1.0
