_target_: asrlab.engines.pocketsphinx.decoder.PocketSphinxDecoder
lm_weight: 9.5
insertion_penalty: 0.43
beam: 1.0e-48
fwdflat: true # PocketSphinx's second pass
timeout: 20.0
