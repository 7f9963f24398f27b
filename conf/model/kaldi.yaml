_target_: asrlab.models.kaldi_source.KaldiModel
path: null
lexicon: null
extra_lexicon: null
new_words: adapt
unknown_phones: error
lang: null # Kaldi's lang folder; by default data/lang
graph: null # A graph folder; by default the model's graph*
mfcc_config: null # By default conf/mfcc.conf, or mfcc_hires.conf for a network
sat: null # Whether the model is SAT; by default its folder tells
extractor: null # The i-vector extractor; by default exp/nnet3*/extractor
