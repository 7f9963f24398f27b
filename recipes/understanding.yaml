# Learn to translate the sentences of pairs.train into their meanings, and test on pairs.test.
defaults:
  - base
  - method: [interpolate]
  - _self_

experiment: asrlab.experiments.understanding.understanding
pairs:
  train: null # Sentences with their meanings
  test: null # Likewise
  classes: null # Lines such as `city: boston, new york`
  database: null # An SQLite file on which SQL meanings are run, read-only
understanding:
  systems: [ecgi, ecgi_classes, best] # The baseline always runs
  order: longest # Or `given`, `shuffled`, `shortest`
  alpha: null # α; tuned unless set
  kappa: null # κ; tuned unless set
  merges: 40 # Classes to infer
  phrases: 20 # Phrases to infer
  deletion: 0.01 # The cost of skipping a state in training; the paper's is 1
  renumber: true # Number placeholders in the order of the sentence
  flatten: true # Treat each innermost bracket as one symbol
  restrict: true # Bar placeholders and class members that the sentence lacks
  word_votes: true # Let words vote as arcs do
