_target_: asrlab.stages.sources.HtkModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
hmm_list: null
config: null
silences: []
