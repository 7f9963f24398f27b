defaults: [files, _self_]
_target_: asrlab.corpus.sources.options.Prompts
part: test
