path: null
nbest: 8
weight: 0.2
lm_weight: 0.5
