_target_: asrlab.engines.outside.programs.FunctionRecogniser
function: null # `MODULE.NAME` of a function that takes a `SpeechSegment`
revision: null
language: null
scale: null
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
