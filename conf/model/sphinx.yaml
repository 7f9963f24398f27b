_target_: asrlab.models.gmm.sources.SphinxModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
unknown_phones: error
