_target_: asrlab.engines.kaldi.decoder.KaldiDecoder
lm_weight: null # The inverse of Kaldi's acoustic scale. If empty, the model's default
insertion_penalty: null # Higher gives fewer words
beam: null # A cost; in Julius a number of states, and in PocketSphinx a ratio
max_active: 7000 # The most states at a frame. The lattice search of `kaldi` has no such limit
lattice_beam: null # A lattice also keeps at most about the square of this many arcs a frame, except with `kaldi_bin`
pause_probability: null # Of a pause between words
count_effort: false # Count the likelihoods that the search looks up
spell_out: true # A CTC model may spell a word outside the LM
spelling_weight: 0.7 # Multiplies the costs of such a word's tokens
favoured_states: null # With `kaldi` and over a million arcs, states outside this best fraction of a frame cost 5% of the beam more. Sphinx models take 0.15
nbest: 1 # The length of N-best lists, and Whisper's beam
timeout: 20.0 # Seconds allowed for each second of speech
