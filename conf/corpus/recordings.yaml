defaults: [files, _self_]
_target_: asrlab.corpus.sources.options.Recordings
files: []
cut: all
speaker_by: file
channels: auto
ctm_times: recording
transcript: null
