# What every recipe starts from. The comments in conf/ become docs/reference.md.
defaults:
  - corpus: files
  - text: files
  - lm: ngram
  - model: sphinx
  - decoder: kaldi
  - estimator: auto
  - combine: none
  - rescore: none
  - tracking: local
  - executor: local
  - _self_

experiment: ??? # The function that a recipe runs
name: null # The name of the run in MLflow; by default its overrides and recipe
workspace: workspace # The cache, logs and MLflow store. Runs may share it
out: null # The result folder; by default results/RECIPE-TIME
jobs: null # Worker processes; by default one for each core. 0 works in this process, for a debugger. No result depends on it
seed: 0 # Of random draws, held-out parts, training and the bootstrap
encoding: null # Of text files that are not Unicode
recogniser: null # A saved recogniser to start from
normalise:
  keep_case: false # Do not lower the case
  keep_punctuation: false # Keep punctuation and tags
  segment: spaces # Or `japanese`
  numbers: digits # `spoken` turns digits into words
  language: null # For numbers and prose; by default English, or what Whisper detects
  style: plain # `whisper` scores as the Open ASR Leaderboard does
sweep:
  trials: null # How many points Optuna tries; without it, a sweep is a grid
  batch: 2 # Trials that are proposed together, and can run side by side
  columns: [] # Swept keys whose values are the table's columns. A key that changes the test set is one already
  rows: [] # Swept keys whose values are shown side by side. A key that changes the model or the decoder is one already
  replicates: [] # Swept keys whose values give a mean and a spread, as `seed` does
  baseline: null # The row that the others are tested against, such as `batch`; by default each run's own baseline
  labels: {} # Your names for systems, values and test sets, in tables and plots
scoring:
  unit: auto # `word` or `character`. `auto` counts characters in a script without spaces, unless `normalise.segment` finds its words
