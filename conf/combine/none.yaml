path: null # The second recogniser, a CTC checkpoint
nbest: 8 # The length of its N-best list
weight: 0.2 # Of its log probability, against 1 for Whisper's
lm_weight: 0.5 # Likewise, of the LM
