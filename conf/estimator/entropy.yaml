_target_: asrlab.models.ctc.entropy_estimator.Entropy
steps: 10
rate: 2.0e-4
temperature: 2.5
entropy_share: 0.3
confidence: 0.0
silence_weight: 1.0
