_target_: asrlab.engines.whisper.decoder.WhisperDecoder
name: openai/whisper-base
revision: null
language: null # A code such as `de`; by default it is detected
nbest: 5
lm_weight: 0.2
insertion_penalty: 0.0
device: auto # As `model.device`
precision: auto # As `model.precision`, without `int8`
timeout: 20.0
term_bonus: 6.0 # The most that Whisper forgives a listed term, as a natural log
