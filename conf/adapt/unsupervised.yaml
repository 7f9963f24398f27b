schemes: [batch, cv, aggregated]
iterations: 3
folds: 10
subset: null
models: 8
fast: true
refresh: null
realign: false
rover: false
cache_weight: 0.1
fold_counts: []
pool: false
pooled_iterations: null
teacher: null
vtln: null
