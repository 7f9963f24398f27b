defaults: [files, _self_]
_target_: asrlab.stages.sources.Prompts
part: test
