_target_: asrlab.models.ctc.source.CtcSource
path: facebook/wav2vec2-base-960h # The model; see [Models and decoders](models.md)
lexicon: null # Pronunciations, in place of the model's own
extra_lexicon: null # Further pronunciations
new_words: adapt # Whose words get G2P; also `all`, `none`
unknown_phones: error # `skip` leaves out entries with a phone that the model lacks
revision: null # Of a checkpoint; by default the cached copy, else main
language: null # For MMS, the code of the adapter, such as `fra`
device: auto # Or `cpu`, `cuda`, `mps`
precision: auto # Or `float32`, `bfloat16`, `int8`, and `float16` on a GPU. `auto` is `int8` on a processor with AVX2
