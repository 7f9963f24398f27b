_target_: asrlab.experiments.sources.SphinxModel
path: null
lexicon: null
