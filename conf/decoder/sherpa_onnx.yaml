_target_: asrlab.engines.outside.libraries.SherpaOnnx
path: null
kind: transducer # The `from_KIND` of sherpa-onnx's `OfflineRecognizer`
options: []
language: null
scale: null
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
