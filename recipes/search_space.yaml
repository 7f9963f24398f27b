# Generate phrases from text.general. With corpus.path, also decode under each n-tuple constraint.
defaults:
  - base
  - _self_

experiment: asrlab.experiments.search_space.search_space
search:
  unit: word # Or `phone`, `character`
  phrase: sentence # Or `bunsetsu`, for Japanese
  phrases: 60000 # How many to generate
  train_size: null # Phrases that the coverage plot knows
  test_size: null # Phrases that it tests on
  threshold: null # The least log10 likelihood of a generated phrase
  held_back: 0.25 # The share of real phrases that the plot holds back
  coverage_order: 3 # n of the plot
  orders: [1, 2, 3, 4] # n of each constraint
  outside: fail # `unconstrained` gives the free result where nothing allowed fits
