defaults: [files, _self_]
_target_: asrlab.experiments.sources.Prompts
part: test
