path: null # An ARPA, packed, PocketSphinx or Julius 4 file, in place of `text.general`
order: 3 # 1 to 5
smoothing: kneser-ney # Or `witten-bell`, `good-turing`
vocab_size: auto # The commonest words to keep; null keeps all. `auto` keeps all of your own LM, and otherwise 20000, or 50000 where speakers are adapted to
prune: 0.0 # A threshold of entropy pruning
max_ngrams: 400000 # The size that a graph's LM is pruned to
direction: null # `backward` for an LM of reversed sentences; `forward` skips the check
rescore: true # The unpruned LM gives the final words
share_graph: true # One graph serves all adapted LMs of the same texts
