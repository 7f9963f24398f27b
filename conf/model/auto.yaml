# Whisper, or else a CTC model, or else the bundled GMM: the first that is installed, and has every key that is given.
defaults: [sphinx]
