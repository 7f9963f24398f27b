defaults: [files, _self_]
_target_: asrlab.corpus.sources.options.LibriSpeech
part: dev-clean # The part to use
url: https://www.openslr.org/resources/12 # Where LibriSpeech is downloaded from
