_target_: asrlab.models.gmm.estimators.map.Map
tau: 10.0 # Frames' worth of trust in MAP's prior mean
confidence: 0.0
silence_weight: 1.0
