path: null # An ARPA, packed, PocketSphinx or Julius 4 file, in place of `text.general`
order: 3 # 1 to 5
smoothing: kneser-ney # Or `witten-bell`, `good-turing`
vocab_size: 20000 # 50000 in `speaker_adaptation`; null keeps all words
prune: 0.0 # A threshold of entropy pruning. Perplexities are of the unpruned LM
max_ngrams: 400000 # The size that a graph's LM is pruned to
direction: null # `backward` for an LM of reversed sentences; `forward` skips the check
rescore: true # The unpruned LM gives the final words
share_graph: true # One graph serves all LMs of the same texts
