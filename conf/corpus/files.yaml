_target_: asrlab.stages.sources.CorpusSource
path: null
speakers: []
missing: error
allow_commands: false
channel: null
max_seconds: 120.0
optional_words: false
