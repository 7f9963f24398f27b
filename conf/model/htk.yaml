_target_: asrlab.experiments.sources.HtkModel
path: null
lexicon: null
hmm_list: null
config: null
silences: []
