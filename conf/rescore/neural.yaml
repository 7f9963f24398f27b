# A causal LM chooses again among the best sentences.
_target_: asrlab.models.neural_lm.NeuralLm
name: HuggingFaceTB/SmolLM2-135M # Its checkpoint, by name or folder
revision: null # As `model.revision`
language: en # The only language that it judges; `null` is any
nbest: 10 # How many sentences of each utterance it scores
context: 25 # How many of the speaker's earlier words it reads first
weight: 2.0 # Of its scores, once they are spread as widely as the recogniser's. `corpus.dev` tunes it
device: auto # As `model.device`
precision: auto # As `model.precision`, without `int8`
