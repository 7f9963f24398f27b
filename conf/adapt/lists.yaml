# What an outside recogniser starts from. A second iteration changes next to nothing.
defaults: [unsupervised, _self_]
schemes: [batch, cv, aggregated]
iterations: 1
