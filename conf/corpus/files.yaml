_target_: asrlab.corpus.sources.options.CorpusSource
path: null # The speech; for `synthesised`, a text
speakers: [] # Only these
missing: error # `skip` leaves unusable utterances out
allow_commands: false # Run the commands in wav.scp
channel: null # Use this one alone, counting from 0
max_seconds: 120.0 # A longer utterance is segmented
optional_words: false # A reference's (uh) may be left out
cut: long # What VAD segments: `long`, `all` or `never`
audio: null # The folder of the recordings, where the corpus does not say
speaker_by: auto # In a folder of audio, also `file`, `folder` or `one`
channels: mix # `mix`, `split`, or `auto` to split where the voices differ
ctm_times: utterance # Whether CTM times count from the utterance or the recording
dev: null # Speech to tune and choose on
tiers: [] # The TextGrid tiers that hold the words
train: null # Transcribed speech to learn from. It is never scored
train_minutes: null # How much of it is learnt from; by default all
group_by: [] # Also give the error rates by these columns of the manifest
