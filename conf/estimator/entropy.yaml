_target_: asrlab.models.ctc.entropy_estimator.Entropy
steps: 10 # Of Adam, on each utterance
rate: 2.0e-4 # Its learning rate
temperature: 2.5
entropy_share: 0.3 # Of its loss; the rest is class confusion
confidence: 0.0
silence_weight: 1.0
