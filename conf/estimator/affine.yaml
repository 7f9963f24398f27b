_target_: asrlab.models.affine.estimator.Affine
lengths: null # Step lengths to try; by default [0,0.02,0.035], and [0,0.1,0.2] for Whisper
input_damping: 0.1 # λ of the affine step
gradient_damping: 0.3 # μ of the affine step
every: 2 # Layers from one transform to the next
clip: 0.9 # No frame's gradient is longer than this quantile
temperature: null # Divides the log posteriors in the loss; for `affine` by default 2.4, and 1 for Whisper
confidence: 0.0 # A word's frames weigh its confidence to this power
silence_weight: 1.0 # The weight of silent frames
