defaults: [files, _self_]
_target_: asrlab.corpus.sources.synthesis.Synthesised
voices: [en_US-ljspeech-medium, en_US-john-medium, en_GB-cori-high] # Piper voices or .onnx files, which take the sentences in turn
sentences: null # How many to synthesise; by default all
snr: null # Add white noise so many decibels below the speech
program: null # The Piper program
