schemes: [batch, cv, auto, aggregated] # Also `cv_map`, `cv_lm` and `oracle`. `auto` is `cv_map` with `estimator=auto`, and otherwise `cv`
iterations: 3 # 0 only decodes
folds: 10 # K
subset: null # K' of `aggregated`; by default 0.6 K
models: 8 # N of `aggregated`
fast: true # Later passes search lattices
refresh: null # Iterations that decode in full again; by default [1] for a GMM with a large LM
realign: false # Each CV model aligns the other folds itself
rover: false # Also report a vote among the aggregated models
cache_weight: 0.1 # The share of the speaker's own words in `cv_lm`
fold_counts: [] # Run `cv` once for each of these K
pool: false # Learn from all speakers together first
pooled_iterations: null # By default all but the last, and at least 1
teacher: null # Another system's hypotheses, which supervise the first iteration
vtln: null # VTLN, for Sphinx models; by default on with `estimator=auto`
minutes: null # How much of each speaker's speech is learnt from; by default all. All of it is decoded
