_target_: asrlab.engines.outside.libraries.FasterWhisper
name: base # The checkpoint, by name or folder, or the model that a server is asked for
revision: null
nbest: 1
beams: 5 # Of faster-whisper's search
device: auto
compute_type: int8 # As CTranslate2 names its number formats
language: null
scale: null
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
