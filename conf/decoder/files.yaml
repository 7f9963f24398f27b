_target_: asrlab.engines.outside.files.HypothesisFiles
path: [] # The files or folders of the hypotheses, or the folder of a sherpa-onnx model
acoustic_scale: 0.1 # Of the acoustic costs in Kaldi's N-best files
language: null
scale: null
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
