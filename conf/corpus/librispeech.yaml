defaults: [files, _self_]
_target_: asrlab.experiments.sources.LibriSpeech
part: dev-clean
url: https://www.openslr.org/resources/12
