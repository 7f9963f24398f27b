_target_: asrlab.engines.kaldi_bin.decoder.KaldiBinDecoder
lm_weight: null
insertion_penalty: null
beam: null
max_active: 7000
lattice_beam: 6.0
nbest: 1
root: null # A Kaldi checkout or conda prefix, for `kaldi_bin`
timeout: 20.0
