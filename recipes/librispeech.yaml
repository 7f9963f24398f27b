# Speaker adaptation on a part of LibriSpeech, which is downloaded into the workspace.
defaults:
  - speaker_adaptation
  - _self_
  - override corpus: librispeech
