_target_: asrlab.models.gmm.sources.JuliusModel
path: []
hmms: null # HMMs, in place of the jconf's
hmm_list: null
lexicon: null
extra_lexicon: null
new_words: adapt
unknown_phones: error
silences: []
