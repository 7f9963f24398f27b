# What every recipe starts from. docs/configuration.md explains each key.
defaults:
  - corpus: files
  - text: files
  - lm: ngram
  - model: sphinx
  - decoder: kaldi
  - estimator: auto
  - combine: none
  - tracking: local
  - executor: local
  - _self_

experiment: ???
name: null
workspace: workspace
out: null
jobs: null
seed: 0
encoding: null
recogniser: null
normalise:
  keep_case: false
  keep_punctuation: false
  segment: spaces
  numbers: digits
  language: null
