# For an outside recogniser: the LM learns the bigrams of the speaker's hypotheses.
_target_: asrlab.asr.lists.cache.Cache
share: 0.05 # Of those bigrams, in the LM that rescores
confidence: 0.0
silence_weight: 1.0
