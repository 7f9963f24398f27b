_target_: asrlab.stages.sources.HtkModel
path: null
lexicon: null
hmm_list: null
config: null
silences: []
