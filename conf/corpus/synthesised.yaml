defaults: [files, _self_]
_target_: asrlab.corpus.sources.synthesis.Synthesised
voices: [en_US-ljspeech-medium, en_US-john-medium, en_GB-cori-high]
sentences: null
snr: null
program: null
