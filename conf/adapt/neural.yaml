# What model=ctc starts from. Each pass runs the network, so the other schemes are left to be asked for.
defaults: [unsupervised, _self_]
schemes: [cv]
models: 2
pool: true
