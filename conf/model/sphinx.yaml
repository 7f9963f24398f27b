_target_: asrlab.stages.sources.SphinxModel
path: null
lexicon: null
