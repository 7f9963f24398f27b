_target_: asrlab.engines.outside.programs.CommandRecogniser
command: null # It prints the words of the WAV file `{audio}`, or of its standard input
revision: null # For Whisper as `model.revision`. For a command, a function or a server it is any label, and a new one recognises anew
language: null
scale: null # Of an LM's log probabilities against an outside recogniser's scores; by default it is found from the lists
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
