_target_: asrlab.models.nnet3.estimator.Ivector
confidence: 0.0
silence_weight: 0.0
max_count: 100.0 # As in ivector-extract
