path: null
order: 3
smoothing: kneser-ney
vocab_size: 20000
prune: 0.0
max_ngrams: 400000
direction: null
