# Generate phrases from text.general. With corpus.path, also decode under each n-tuple constraint.
defaults:
  - base
  - _self_

experiment: asrlab.experiments.search_space.search_space
search:
  unit: word
  phrase: sentence
  phrases: 60000
  train_size: null
  test_size: null
  threshold: null
  held_back: 0.25
  coverage_order: 3
  orders: [1, 2, 3, 4]
  outside: fail
