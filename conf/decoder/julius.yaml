_target_: asrlab.engines.julius.decoder.JuliusDecoder
lm_weight: 10.0
insertion_penalty: 2.0
beam: 1500
passes: 2 # Of Julius: 1 or 2
options: [] # Further flags for Julius, or `NAME=VALUE` arguments for sherpa-onnx
jconf: null # A file of such flags
program: null # The Julius program; by default the one on PATH, or the bundled one
timeout: 20.0
