# A CTC model as the second recogniser, beside decoder=whisper.
defaults: [none, _self_]
path: facebook/wav2vec2-base-960h
