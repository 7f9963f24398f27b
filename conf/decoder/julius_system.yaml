# What model=julius searches with. An option that is null is left to the jconf.
_target_: asrlab.engines.julius.system.JuliusSystemDecoder
lm_weight: null
insertion_penalty: null
beam: null
options: []
program: null
timeout: 20.0
