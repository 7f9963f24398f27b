_target_: asrlab.models.gmm.sources.HtkModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
unknown_phones: error
hmm_list: null # The HMM list, in text or binary
config: null # An HTK configuration or a jconf; by default Julius's front end
silences: [] # The silence models, unless they are sil, or silB, sp and silE
