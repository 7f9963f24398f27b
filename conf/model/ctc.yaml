_target_: asrlab.stages.models.CtcSource
path: facebook/wav2vec2-base-960h
lexicon: null
revision: null
device: auto
precision: auto
