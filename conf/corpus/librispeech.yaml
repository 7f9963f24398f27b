defaults: [files, _self_]
_target_: asrlab.stages.sources.LibriSpeech
part: dev-clean
url: https://www.openslr.org/resources/12
