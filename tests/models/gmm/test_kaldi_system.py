import gzip
import shutil
from dataclasses import replace

import kaldi_native_io
import numpy as np
import pytest
from samples import AN4, needs_shared, write
from toy_models import assert_same_gaussians, shifted_model, write_kaldi_system

from asrlab.audio.read import read_audio
from asrlab.core.errors import InputError
from asrlab.corpus.reading import read_corpus
from asrlab.models.gmm.estimators.mllr import Mllr, MllrSolver
from asrlab.models.gmm.kaldi.files import read_kaldi, write_kaldi
from asrlab.models.gmm.likelihood import DenseScorer
from asrlab.models.gmm.statistics import accumulate

MEANS, VARIANCES = np.array([[0.0, 1], [2, 3], [4, 5]]), np.array([[1.0, 2], [4, 1], [1, 0.5]])
both_systems = pytest.mark.parametrize("name", ["tri1", "tri2"])


def archive(path):
    with kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}") as reader:
        return {key: np.array(matrix) for key, matrix in reader}


def integers(path):
    return {key: np.array(rest, int) for key, *rest in map(str.split, path.read_text().splitlines())}


def test_a_text_model_is_read_and_written(tmp_path):
    model = read_kaldi(write_kaldi_system(tmp_path, MEANS, VARIANCES))
    assert (model.gaussians[0].means == MEANS).all() and (model.gaussians[0].variances == VARIANCES).all()
    assert model.phonetics.hmm("A", "B", None).states == (2,)
    assert model.silent.tolist() == [True, False, False]
    write_kaldi(shifted_model(model), tmp_path / "exp/adapted")
    assert_same_gaussians(read_kaldi(tmp_path / "exp/adapted"), shifted_model(model), 1e-6)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("final.mdl", "<DIMENSION>", "<Nnet>", "nnet2"),
        ("tree", "CE 0", "CE 2", "do not belong together"),
        ("cmvn_opts", "means", "mean", 'cmvn_opts:1: .*Did you mean "norm-means"'),
    ],
)
def test_what_is_not_supported_is_named(file, old, new, message, tmp_path):
    path = write_kaldi_system(tmp_path, MEANS, VARIANCES) / file
    write(path, path.read_text().replace(old, new) if path.exists() else "")
    with pytest.raises(InputError, match=message):
        read_kaldi(path.parent)


@needs_shared
@both_systems
def test_features_match_those_of_kaldi(name):
    front_end, wanted = read_kaldi(AN4 / "exp" / name).front_end, archive(AN4 / f"expected/{name}/mjgm.feats.ark")
    raw, utterances = archive(AN4 / "expected/feats/mjgm.mfcc.ark"), read_corpus(AN4 / "data/test").by_speaker()["mjgm"]
    cepstra = [front_end.cepstra(read_audio(utterance.audio, 16000)) for utterance in utterances]
    np.testing.assert_allclose(np.vstack(cepstra), np.vstack([*raw.values()]), atol=2e-3)
    np.testing.assert_allclose(np.vstack(front_end.features(cepstra)), np.vstack([*wanted.values()]), atol=2e-3)


@needs_shared
@both_systems
def test_likelihoods_and_transition_ids_match_those_of_kaldi(name):
    model, expected, key = read_kaldi(AN4 / "exp" / name), AN4 / "expected" / name, "mjgm-an440-b"
    found = DenseScorer(model, np.arange(264))(archive(expected / "mjgm.feats.ark")[key])
    np.testing.assert_allclose(found, archive(expected / f"{key}.loglikes.ark")[key], rtol=1e-5, atol=1e-3)
    for key, path in integers(expected / "mjgm.ali.txt").items():
        assert (model.phonetics.transition_ids.states[path] == integers(expected / "mjgm.pdf.txt")[key]).all()


@needs_shared
@both_systems
def test_the_global_mllr_transform_matches_that_of_kaldi(name):
    model, expected = read_kaldi(AN4 / "exp" / name), AN4 / "expected" / name
    features, pdfs = archive(expected / "mjgm.feats.ark"), integers(expected / "mjgm.pdf.txt")
    statistics = accumulate(model, [(features[key], pdfs[key], np.ones(len(pdfs[key]))) for key in pdfs])
    (found,), _ = MllrSolver(Mllr(classes=1, prior=0), model, 0).transforms(statistics)
    rows = (expected / "mjgm.mllr.txt").read_text().split("[")[1].split("]")[0].strip().splitlines()
    np.testing.assert_allclose(found, np.loadtxt(rows), atol=5e-3)


@needs_shared
def test_binary_and_text_models_agree_and_read_back(tmp_path):
    folders = {"lang": AN4 / "data/lang", "mfcc_config": AN4 / "conf/mfcc.conf"}
    binary = read_kaldi(AN4 / "exp/tri1")
    write(tmp_path / "text/final.mdl", gzip.decompress((AN4 / "expected/tri1/final.mdl.txt.gz").read_bytes()))
    shutil.copy(AN4 / "exp/tri1/tree", tmp_path / "text")
    text = read_kaldi(tmp_path / "text", **folders)
    assert_same_gaussians(replace(text, mixtures=binary.mixtures), binary, 1e-4)
    assert text.phonetics.transitions.keys() == binary.phonetics.transitions.keys()
    write_kaldi(shifted_model(binary), tmp_path / "out")
    assert_same_gaussians(read_kaldi(tmp_path / "out", **folders), shifted_model(binary), 1e-5)
    write_kaldi(binary, tmp_path / "same")
    assert (tmp_path / "same/final.mdl").stat().st_size == (AN4 / "exp/tri1/final.mdl").stat().st_size
