from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm
from toy_models import draw_frames, random_model

from asrlab.core.errors import InputError
from asrlab.models.gmm.gaussians import load_gaussians, save_gaussians
from asrlab.models.gmm.likelihood import DenseScorer, PairScorer


def literal(model, frame, state):
    total, at = 0, 0
    for mixtures, stream in zip(model.mixtures, model.gaussians, strict=True):
        part, at = frame[at : at + stream.dimension].astype(float), at + stream.dimension
        rows = slice(*mixtures.starts[mixtures.codebook[state] :][:2])
        densities = norm.logpdf(part, stream.means[rows], np.sqrt(stream.variances[rows])).sum(axis=1)
        total += mixtures.exponents[state] * logsumexp(densities, b=mixtures.weights[state, : len(densities)])
    return total


def check(model, features, states, tolerance):
    wanted = np.array([[literal(model, frame, state) for state in states] for frame in features])
    dense = DenseScorer(model, states)(features)
    pairs = np.repeat(np.arange(len(features)), len(states)), np.tile(states, len(features))
    assert dense.dtype == np.float32
    np.testing.assert_allclose(dense, wanted, atol=tolerance)
    np.testing.assert_allclose(PairScorer(model).scores(features, *pairs), wanted.ravel(), atol=tolerance)


@pytest.mark.parametrize("shape", [{}, {"codebooks": 1}, {"codebooks": 2, "dimensions": (2, 3, 1)}], ids=str)
def test_both_scorers_equal_the_literal_formula(shape):
    model = random_model(**shape)
    model = replace(
        model, mixtures=tuple(replace(m, exponents=np.linspace(0.5, 1, 6, dtype="f4")) for m in model.mixtures)
    )
    check(model, draw_frames(model, 20)[0], np.array([5, 0, 3, 3, 1]), 1e-3)


def test_they_do_so_for_the_english_model_on_real_speech(english, loaded):
    check(english, loaded.features[0][::30], np.arange(0, 5126, 250), 0.02)


def test_features_of_another_dimension_are_refused():
    with pytest.raises(InputError, match="have 4 dimensions and the model has 3"):
        DenseScorer(random_model(), np.arange(6))(np.zeros((2, 4), np.float32))


def test_stored_gaussians_read_back_and_a_later_format_is_refused(tmp_path):
    first, second = random_model(dimensions=(2, 3)).gaussians
    save_gaussians(tmp_path / "a.npz", [first, replace(second, transform=np.eye(3, 4))])
    again = load_gaussians(tmp_path / "a.npz")
    assert again[0].transform is None and (again[1].transform == np.eye(3, 4)).all()
    assert (again[0].means == first.means).all() and (again[1].variances == second.variances).all()
    np.savez(tmp_path / "b.npz", format=2)
    with pytest.raises(InputError, match="later asrlab"):
        load_gaussians(tmp_path / "b.npz")


def test_gaussian_selection_equals_its_literal_formula_and_stays_near_the_exact_scores(english, loaded):
    features, states = loaded.features[0][50:250], np.array([5000, 0, 300, 300, 1700, 41])
    selected = english.search_scorer(states)(features, 0.5)
    for t in (0, 100, 199):
        for column, state in enumerate(states):
            wanted = 0
            for mixtures, stream, part in zip(
                english.mixtures, english.gaussians, english.split(features), strict=True
            ):
                rows = slice(*mixtures.starts[mixtures.codebook[state] :][:2])
                logs = norm.logpdf(part[t], stream.means[rows], np.sqrt(stream.variances[rows])).sum(axis=1)
                wanted += logsumexp(logs, b=mixtures.weights[state] * (logs > logs.max() - 4))
            assert selected[t, column] == pytest.approx(0.5 * wanted, abs=0.01)
    everything = np.arange(len(english.state_phones))
    exact, selected = english.scorer(everything)(features, 1), english.search_scorer(everything)(features, 1)
    assert 0 < np.mean(exact.max(axis=1) - selected.max(axis=1)) < 0.3
    assert isinstance(random_model().search_scorer(np.arange(6)), DenseScorer)
