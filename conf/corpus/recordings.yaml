defaults: [files, _self_]
_target_: asrlab.stages.sources.Recordings
files: []
cut: all
speaker_by: file
channels: auto
ctm_times: recording
