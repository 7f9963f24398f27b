defaults: [files, _self_]
_target_: asrlab.corpus.sources.options.LibriSpeech
part: dev-clean
url: https://www.openslr.org/resources/12
