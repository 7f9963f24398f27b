_target_: asrlab.stages.models.SphinxModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
unknown_phones: error
