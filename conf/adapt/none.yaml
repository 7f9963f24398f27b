# What a model that cannot be adapted starts from.
defaults: [unsupervised, _self_]
iterations: 0
