import numpy as np
import pocketsphinx
import pytest
from samples import SHARED, needs_shared, write
from toy_models import assert_same_gaussians, shifted_model, write_sphinx_model

from asrlab.core.errors import InputError
from asrlab.models.gmm.sphinx.files import read_sphinx, write_sphinx


def test_the_english_model_is_phonetically_tied(english):
    assert [stream.means.shape for stream in english.gaussians] == [(42 * 128, 13)] * 3
    assert english.mixtures[0].weights.shape == (5126, 128)
    state = english.phonetics.hmm("K_B", "AE_I", "T_E").states[1]
    assert english.phonetics.phones[english.mixtures[0].codebook[state]] == "AE"


def test_weights_and_transitions_are_probabilities_and_variances_are_floored(english):
    for mixtures, stream in zip(english.mixtures, english.gaussians, strict=True):
        np.testing.assert_allclose(mixtures.weights.sum(axis=1), 1, atol=0.15)
        assert stream.variances.min() >= np.float32(1e-4)
    np.testing.assert_allclose(np.sum(english.phonetics.transitions, axis=2)[:, :-1], 1, atol=1e-6)


def test_triphones_depend_on_the_position_in_the_word(english):
    inside, first = (english.phonetics.hmm("AH_I", f"T_{place}", "IY_I").states for place in "IB")
    assert inside != first


def test_a_big_endian_continuous_model_is_read(tmp_path):
    model = read_sphinx(write_sphinx_model(tmp_path))
    assert model.gaussians[0].means.tolist() == [[0, 1], [2, 3], [4, 5], [6, 7]]
    assert model.gaussians[0].variances[0, 0] == np.float32(1e-4)
    assert model.mixtures[0].weights.tolist() == [[0.75, 0.25], [0.5, 0.5]]
    assert model.silent.tolist() == [False, True] and model.front_end.sample_rate == 8000
    assert model.phonetics.hmm(None, "A_S", None).transitions[1] == pytest.approx((0, 0.9, 0.1))


def test_a_written_model_reads_back_and_the_library_loads_it(english, tmp_path):
    adapted = shifted_model(english)
    write_sphinx(adapted, tmp_path)
    assert_same_gaussians(read_sphinx(tmp_path), adapted)
    assert pocketsphinx.Decoder(hmm=str(tmp_path), lm=None, dict=None).config["hmm"] == str(tmp_path)


def test_an_unsupported_front_end_is_named(tmp_path):
    (write_sphinx_model(tmp_path) / "feat.params").write_text("-feat s2_4x\n")
    with pytest.raises(InputError, match="-feat s2_4x is not supported"):
        read_sphinx(tmp_path)


def test_no_noise_estimate_carries_over_between_utterances(english, loaded):
    first = english.front_end.cepstra(loaded.samples[0])
    english.front_end.cepstra(np.random.default_rng(0).normal(0, 8000, 16000))
    np.testing.assert_array_equal(english.front_end.cepstra(loaded.samples[0]), first)


def test_features_follow_the_library_formulas(english):
    cepstra = np.random.default_rng(0).normal(size=(9, 13)).astype(np.float32)
    c = cepstra - cepstra[cepstra[:, 0] >= 0].mean(axis=0)
    (features,) = english.front_end.features([cepstra])
    np.testing.assert_allclose(features[4], [*c[4], *(c[6] - c[2]), *(c[7] - c[3] - c[5] + c[1])], atol=1e-5)
    np.testing.assert_allclose(features[0, 13:26], c[2] - c[0], atol=1e-5)


def test_a_text_mdef_and_each_kind_of_mean_removal(tmp_path):
    binary = read_sphinx(write_sphinx_model(tmp_path))
    rows = "A - - - n/a 0 0 N\nSIL - - - filler 0 1 N\nA SIL A b n/a 0 1 N\n"
    write(tmp_path / "mdef", f"# made\n0.3\n2 n_base\n1 n_tri\n2 n_tied_state\n#base lft\n{rows}")
    phonetics = read_sphinx(tmp_path).phonetics
    assert phonetics.hmm("A_B", "A_E", None) == binary.phonetics.hmm(None, "A_S", None)
    assert phonetics.hmm(None, "A_B", "A_E").states == (1,) and phonetics.fillers == {"SIL"}
    for kind, mean in (("none", 5), ("prior", 0), ("current", 0)):
        write(tmp_path / "feat.params", f"-cmn {kind}\n")
        assert read_sphinx(tmp_path).front_end.features([np.full((4, 13), 5.0)])[0][0, 0] == mean


@needs_shared
def test_a_public_text_mdef_equals_its_binary_form_and_other_features_are_named():
    folder = SHARED / "systems/pocketsphinx"
    text, binary = (read_sphinx(folder / name).phonetics for name in ("an4_ci_cont", "an4_binary_mdef"))
    assert text.phones == binary.phones and np.array_equal(text.senones, binary.senones)
    with pytest.raises(InputError, match="-feat s2_4x is not supported"):
        read_sphinx(folder / "tidigits/hmm")
