# What an nnet3 model with i-vectors starts from. A second iteration seldom changes an i-vector.
defaults: [unsupervised, _self_]
schemes: [batch, cv]
iterations: 1
