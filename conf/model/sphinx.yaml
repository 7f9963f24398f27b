_target_: asrlab.stages.sources.SphinxModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
