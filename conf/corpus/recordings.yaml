defaults: [files, _self_]
_target_: asrlab.corpus.sources.options.Recordings
files: [] # Audio files and folders, read without transcripts
cut: all
speaker_by: file
channels: auto
ctm_times: recording
transcript: null # Of the only file, for `recipe=align`
