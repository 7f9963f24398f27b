_target_: asrlab.models.affine.estimator.Affine
lengths: [0.0, 0.02, 0.035]
input_damping: 0.1
gradient_damping: 0.3
every: 2
clip: 0.9
temperature: 2.4
confidence: 0.0
silence_weight: 1.0
