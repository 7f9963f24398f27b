import numpy as np
import pytest
from scipy.stats import norm
from toy_models import draw_frames, random_model

from asrlab.asr.hypothesis import Hypothesis
from asrlab.models.gmm.estimators.cmllr import ConstrainedMllr
from asrlab.models.gmm.estimators.map import Map
from asrlab.models.gmm.estimators.mllr import Mllr, MllrMap, MllrSolver
from asrlab.models.gmm.estimators.transforms import free_entries
from asrlab.models.gmm.estimators.tree import build_tree
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.statistics import Statistics, accumulate

MODEL = random_model(states=40, size=1, dimensions=(6,))
BASE = MODEL.gaussians[0]
TRANSFORM = np.eye(6, 7) + np.random.default_rng(1).normal(0, 0.2, (6, 7))


def statistics_of(model, features, states):
    return accumulate(model, [(features, states, np.ones(len(states)))], scatter=True)


def spoken_by(means, variances=BASE.variances, frames=40000):
    return statistics_of(MODEL, *draw_frames(MODEL.with_gaussians([Gaussians(means, variances)]), frames))


def moved(transform):
    return BASE.means @ transform[:, :-1].T + transform[:, -1]


def test_statistics_equal_the_literal_sums():
    model = random_model(codebooks=2)
    (features, states), stream, mixtures = draw_frames(model, 50), model.gaussians[0], model.mixtures[0]
    weights, wanted = np.linspace(0, 1, 50), np.zeros((16, 7))
    for x, state, weight in zip(features, states, weights, strict=True):
        rows = slice(8 * (state % 2), 8 * (state % 2) + 8)
        joint = mixtures.weights[state] * norm.pdf(x, stream.means[rows], np.sqrt(stream.variances[rows])).prod(axis=1)
        wanted[rows] += np.outer(weight * joint / joint.sum(), [1, *x, *x * x])
    np.testing.assert_allclose(accumulate(model, [(features, states, weights)]).moments[0], wanted, atol=0.02)


def test_the_total_minus_a_fold_equals_the_sum_of_the_others():
    model = random_model(dimensions=(2, 3), codebooks=2)
    folds = [statistics_of(model, *draw_frames(model, 100, seed)) for seed in range(5)]
    for k, fold in enumerate(folds):
        found, wanted = Statistics.sum(folds) - fold, Statistics.sum(folds[:k] + folds[k + 1 :])
        for a, b in zip(found.moments + found.scatter, wanted.moments + wanted.scatter, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-9)


@pytest.mark.parametrize("shape", ["full", "block", "diagonal", "bias"])
def test_mllr_recovers_a_known_transform(shape):
    known = np.where(free_entries(shape, 6), TRANSFORM, np.eye(6, 7))
    (found,), note = MllrSolver(Mllr(shape=shape, classes=1, prior=0), MODEL, 0).transforms(spoken_by(moved(known)))
    np.testing.assert_allclose(found, known, atol=0.02)
    assert note is None and (found == np.eye(6, 7))[~free_entries(shape, 6)].all()


def test_mllr_solves_the_literal_equations():
    statistics = spoken_by(moved(TRANSFORM), frames=800)
    (occupancy, first, _), xi = statistics.of(0), np.column_stack([BASE.means, np.ones(40)])
    (found,), _ = MllrSolver(Mllr(classes=1, prior=0), MODEL, 0).transforms(statistics)
    for i in range(6):
        g = sum(occupancy[m] * np.outer(xi[m], xi[m]) / BASE.variances[m, i] for m in range(40))
        k = sum(first[m, i] * xi[m] / BASE.variances[m, i] for m in range(40))
        np.testing.assert_allclose(found[i], np.linalg.solve(g, k), atol=1e-4)


def test_a_class_has_its_own_transform_only_with_enough_frames():
    means = BASE.means.copy()
    for i, members in enumerate(build_tree(MODEL, 0, 3).members.values()):
        means[members] += i
    statistics = spoken_by(means)
    own, shared = (Mllr(classes=3, prior=0, min_occupancy=n).bind(MODEL, 0)(statistics) for n in (500, 39500))
    np.testing.assert_allclose(own.gaussians.means, means, atol=0.15)
    np.testing.assert_allclose(
        shared.gaussians.means, Mllr(classes=1, prior=0).bind(MODEL, 0)(statistics)[0].means, atol=1e-3
    )


def test_silence_is_apart_and_unused_gaussians_stay_as_they_are():
    variances = BASE.variances.copy()
    variances[7] = 1e-4
    model = MODEL.with_gaussians([Gaussians(BASE.means, variances)])
    classes = [members.tolist() for members in build_tree(model, 0, 8).members.values()]
    assert [0] in classes and len(classes) == 8 and sorted(sum(classes, [7])) == list(range(40))
    assert (Mllr().bind(model, 0)(spoken_by(moved(TRANSFORM))).gaussians.means[7] == BASE.means[7]).all()


def test_speech_from_one_gaussian_gives_a_sound_transform():
    features = np.random.default_rng(0).normal(BASE.means[3] + 1, 1, (2000, 6)).astype(np.float32)
    means = Mllr(classes=1, prior=0).bind(MODEL, 0)(statistics_of(MODEL, features, np.full(2000, 3))).gaussians.means
    np.testing.assert_allclose(means[3], BASE.means[3] + 1, atol=0.1)
    assert np.abs(means - BASE.means).max() < 5


def test_variance_scaling_recovers_known_factors():
    factors = np.linspace(0.5, 2, 6)
    found = Mllr(classes=1, prior=0).bind(MODEL, 0)(spoken_by(moved(TRANSFORM), BASE.variances * factors))
    np.testing.assert_allclose(found.gaussians.variances, BASE.variances * factors, rtol=0.03)


@pytest.mark.parametrize("shape", ["full", "diagonal", "bias"])
def test_constrained_mllr_undoes_a_known_transform(shape):
    known, (features, states) = np.where(free_entries(shape, 6), TRANSFORM, np.eye(6, 7)), draw_frames(MODEL, 40000)
    heard = ((features - known[:, -1]) @ np.linalg.inv(known[:, :-1]).T).astype(np.float32)
    found = ConstrainedMllr(shape=shape).bind(MODEL, 0)(statistics_of(MODEL, heard, states))
    np.testing.assert_allclose(found.gaussians.transform, known, atol=0.03)


def test_map_equals_the_literal_formula_and_takes_mllr_as_its_prior():
    features, states = draw_frames(MODEL, 900)
    statistics, own = statistics_of(MODEL, features + 1, states), features[states == 5] + 1
    after_mllr = Mllr(classes=64, min_occupancy=200).bind(MODEL, 0)(statistics).gaussians
    for estimator, prior in ((Map(tau=3), BASE), (MllrMap(tau=3), after_mllr)):
        wanted = (3 * prior.means[5] + own.sum(axis=0)) / (3 + len(own))
        np.testing.assert_allclose(estimator.bind(MODEL, 0)(statistics).gaussians.means[5], wanted, atol=1e-4)


@pytest.mark.parametrize("estimator", [Mllr(), ConstrainedMllr()], ids=["mllr", "cmllr"])
@pytest.mark.parametrize(("frames", "outcome"), [(300, "a diagonal"), (50, "a bias"), (5, "left unadapted")])
def test_too_little_speech_falls_back_and_says_so(estimator, frames, outcome):
    assert outcome in estimator.bind(MODEL, 0)(spoken_by(moved(TRANSFORM), frames=frames)).note


def test_frames_weigh_by_confidence_and_silence():
    found = Hypothesis(("a", "b"), (0, 1, 1, 2, 0), ((1, 3), (3, 4)), (0.5, 0.1))
    assert MODEL.label_weights(found, 0, 2) == pytest.approx([0, 0.25, 0.25, 0.01, 0])
    assert MODEL.label_weights(found, 1, 0).tolist() == [1] * 5
