# Learn to translate the sentences of pairs.train into their meanings, and test on pairs.test.
defaults:
  - base
  - method: [interpolate]
  - _self_

experiment: asrlab.experiments.understanding.understanding
pairs:
  train: null
  test: null
  classes: null
  database: null
understanding:
  systems: [ecgi, ecgi_classes, best]
  order: longest
  alpha: null
  kappa: null
  merges: 40
  phrases: 20
  deletion: 0.01
  renumber: true
  flatten: true
  restrict: true
  word_votes: true
