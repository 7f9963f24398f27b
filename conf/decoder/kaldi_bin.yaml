_target_: asrlab.engines.kaldi_bin.decoder.KaldiBinDecoder
lm_weight: 12.0
beam: 13.0
max_active: 7000
lattice_beam: 6.0
root: null
timeout: 20.0
