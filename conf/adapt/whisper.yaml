# What decoder=whisper starts from: one step, learnt from all speakers together.
defaults: [neural, _self_]
iterations: 1
folds: 5
