import numpy as np
import pytest
from samples import write
from toy_models import HMM_LIST, HMMDEFS, assert_same_gaussians, shifted_model

from asrlab.core.errors import InputError
from asrlab.models.gmm.htk.features import HtkFrontEnd
from asrlab.models.gmm.htk.files import read_htk, write_htk


@pytest.fixture
def model(tmp_path):
    return read_htk(write(tmp_path / "hmmdefs", HMMDEFS), write(tmp_path / "list", HMM_LIST))


def test_macros_streams_and_tied_mixtures_are_read(model):
    (own, tied), (first, second) = model.mixtures, model.gaussians
    assert first.means.tolist() == [[1, 2], [-1, 0.5], [0, 0]]
    assert first.variances.tolist() == [[2, 4], [1, 1], [2, 4]]
    assert second.means.ravel().tolist() == [-1, 0, 3]
    assert (own.tied, tied.tied) == (False, True)
    np.testing.assert_allclose(tied.weights, [[0.25, 0.25, 0.5], [0.1, 0.2, 0.7]])
    assert tied.exponents.tolist() == [0.5, 1]
    assert model.silent.tolist() == [False, True]


def test_the_list_ties_triphones_and_a_missing_one_falls_back(model):
    assert model.phonetics.hmm("a", "b", "a").states == model.phonetics.hmm(None, "b", "a").states == (0, 0)
    assert model.phonetics.hmm("b", "b", "b").states == (0,)


def assert_reads_back(model, folder):
    write_htk(model, folder)
    again = read_htk(folder / "hmmdefs", folder / "hmmlist", folder / "config")
    assert_same_gaussians(again, model)
    assert (again.phonetics.physical, again.phonetics.logical) == (model.phonetics.physical, model.phonetics.logical)
    assert again.front_end == model.front_end


def test_a_written_model_reads_back(model, tmp_path):
    assert_reads_back(shifted_model(model), tmp_path / "out")


def test_a_binary_julius_model_reads_back_as_text(japanese, tmp_path):
    assert (japanese.front_end.kind, japanese.dimension) == ("MFCC_E_N_D_Z", 25)
    assert_reads_back(japanese, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('~v "wide"\n<MIXTURE> 2', '~v "narrow"\n<MIXTURE> 2', r'hmmdefs:1[23]: .*~v "narrow" is not defined'),
        ("<VARIANCE> 2 1.0 1.0", "<INVCOVAR> 2 1.0 0 1.0", "hmmdefs:13: .*only diagonal"),
        ("0.75 0.25", "0.75 1.25", "not probabilities"),
        ("<VARIANCE> 1 0.5", "<VARIANCE> 1 -0.5", "variance is not above 0"),
        ('~h "sil"', '~h "pau"', "model.silences"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_htk(write(tmp_path / "hmmdefs", HMMDEFS.replace(old, new)))


def test_a_list_of_another_model_is_refused(tmp_path):
    with pytest.raises(InputError, match='list:2: "c" is not an HMM'):
        read_htk(write(tmp_path / "hmmdefs", HMMDEFS), write(tmp_path / "list", "a\nb c\n"))


SAMPLES = np.random.default_rng(0).normal(0, 1000, 2400)


def test_cepstra_follow_the_htk_book():
    x = SAMPLES[160:560]
    shaped = [(x[n] - 0.97 * x[max(n - 1, 0)]) * (0.54 - 0.46 * np.cos(2 * np.pi * n / 399)) for n in range(400)]
    spectrum, channels = np.abs(np.fft.fft(shaped, 512)), np.zeros(26)
    for k in range(1, 256):
        place = 25 * np.log(1 + k * 16000 / 512 / 700) / np.log(1 + 8000 / 700)
        channels[int(place)] += (1 - place % 1) * spectrum[k]
        channels[int(place) + 1] += place % 1 * spectrum[k]
    wanted = [
        (1 + 11 * np.sin(np.pi * i / 22))
        * np.sqrt(2 / 24)
        * sum(np.log(channels[j]) * np.cos(np.pi * i / 24 * (j - 0.5)) for j in range(1, 25))
        for i in [*range(1, 13), 0]
    ]
    found = HtkFrontEnd("MFCC_0_E", 14).cepstra(SAMPLES)[1]
    np.testing.assert_allclose(found, [*wanted, np.log(np.square(shaped).sum())], atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "size"), [("MFCC", 12), ("MFCC_0_D_A", 39), ("MFCC_E_N_D_Z", 25), ("MFCC_E_D_A_Z", 39)]
)
def test_qualifiers(kind, size):
    front_end = HtkFrontEnd(kind, size)
    c = front_end.cepstra(SAMPLES)
    (features,) = front_end.features([c])
    assert features.shape == (13, size)
    np.testing.assert_allclose(features[:, :12], c[:, :12] - c[:, :12].mean(axis=0) * ("Z" in kind), atol=1e-4)
    if "_D" in kind:
        start = 13 - ("_N" in kind)
        np.testing.assert_allclose(features[5, start : start + 13], (c[6] - c[4] + 2 * (c[7] - c[3])) / 10, atol=1e-4)


def test_a_configuration_file_brings_the_defaults_of_htk(tmp_path):
    config = write(tmp_path / "config", "# 8 kHz\nHPARM: SOURCERATE = 1250\nUSEPOWER = T\nTARGETKIND = MFCC\n")
    front_end = HtkFrontEnd("MFCC", 12).configured(config)
    assert (front_end.sample_rate, front_end.usepower, front_end.numchans) == (8000, True, 20)


def test_a_regression_tree_is_skipped(tmp_path):
    tree = '~r "rtree_2"\n<REGTREE> 2\n<NODE> 1 2 3\n<TNODE> 2 1\n<TNODE> 3 1\n'
    model = read_htk(write(tmp_path / "with", HMMDEFS.replace('~h "a"', f'{tree}~h "a"')))
    assert_same_gaussians(model, read_htk(write(tmp_path / "without", HMMDEFS)))
