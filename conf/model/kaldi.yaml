_target_: asrlab.stages.sources.KaldiModel
path: null
lexicon: null
lang: null
graph: null
mfcc_config: null
sat: null
