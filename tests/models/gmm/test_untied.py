"""The vector loops, each beside a literal version."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from asrlab.core.arrays import kernel
from asrlab.core.vectors import LANES, exp, load, log, store
from asrlab.models.gmm.estimators.transforms import solve_rows
from asrlab.models.gmm.gaussians import Gaussians, Mixtures
from asrlab.models.gmm.untied import MomentSums, UntiedScorer, accumulate_untied

SIZES = [1, 2, 3, 4, 7, 50]


@kernel
def exp_and_log(exponents, positives):
    for start in range(0, len(exponents), LANES):
        store(exponents, start, exp(load(exponents, start)))
        store(positives, start, log(load(positives, start)))


def uneven_model(seed=0):
    """Return a model whose states have SIZES Gaussians."""
    random, weights = np.random.default_rng(seed), np.zeros((len(SIZES), max(SIZES)))
    for state, size in enumerate(SIZES):
        weights[state, :size] = random.dirichlet(np.full(size, 5))
    gaussians = Gaussians.checked(random.normal(0, 3, (sum(SIZES), 5)), random.uniform(0.5, 2, (sum(SIZES), 5)))
    return Mixtures.of(SIZES, np.arange(len(SIZES)), weights), gaussians


def weighted_logs(mixtures, gaussians, frame, state):
    rows = slice(mixtures.starts[state], mixtures.starts[state + 1])
    densities = norm.logpdf(frame.astype(float), gaussians.means[rows], np.sqrt(gaussians.variances[rows]))
    return densities.sum(axis=1) + np.log(mixtures.weights[state, : SIZES[state]])


def test_exp_and_log_equal_numpys():
    exponents = np.linspace(-80, 80, 100 * LANES, dtype=np.float32)
    positives = np.geomspace(1e-30, 1e30, 100 * LANES).astype(np.float32)
    wanted = np.exp(exponents.astype(float)), np.log(positives.astype(float))
    exp_and_log(exponents, positives)
    np.testing.assert_allclose(exponents, wanted[0], rtol=2e-5)
    np.testing.assert_allclose(positives, wanted[1], atol=2e-5)


@pytest.mark.parametrize("frames", [1, LANES - 1, LANES, 2 * LANES + 1])
def test_scores_on_demand_equal_the_whole_table_and_the_formula(frames):
    (mixtures, gaussians), random = uneven_model(), np.random.default_rng(frames)
    features, states = random.normal(0, 6, (frames, 5)).astype(np.float32), np.array([5, 0, 3, 3, 1, 2, 4])
    scorer = UntiedScorer(mixtures, gaussians, states)
    table = scorer.scores(features, 0.1)
    wanted = [[0.1 * logsumexp(weighted_logs(mixtures, gaussians, x, state)) for state in states] for x in features]
    np.testing.assert_allclose(table, wanted, atol=1e-4)
    pairs, scores = (random.integers(frames, size=50), random.integers(4, size=50)), scorer.on_demand(features, 0.1)
    np.testing.assert_array_equal(scores.at(*pairs), table[pairs])
    assert not scores.is_ready[:, [1, 2, 4]].any()


def test_statistics_equal_the_formula():
    (mixtures, gaussians), random = uneven_model(), np.random.default_rng(1)
    features, raw = random.normal(0, 3, (2, 300, 5)).astype(np.float32)
    states, weights = random.integers(len(SIZES), size=300), random.random(300, np.float32)
    precisions = (1 / gaussians.variances).astype(np.float32)
    moments = MomentSums(raw, np.zeros((sum(SIZES), 11)), precisions, np.zeros((300, 5), np.float32))
    accumulate_untied(mixtures, gaussians, features, states, weights, moments)
    posteriors = np.zeros((300, sum(SIZES)))
    for frame, state in enumerate(states):
        logs = weighted_logs(mixtures, gaussians, features[frame], state)
        posteriors[frame, mixtures.starts[state] :][: len(logs)] = weights[frame] * np.exp(logs - logsumexp(logs))
    np.testing.assert_allclose(moments.sums, posteriors.T @ np.c_[np.ones(300), raw, raw * raw], atol=0.02)
    np.testing.assert_allclose(moments.expected_precisions, posteriors @ precisions, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_rows_of_a_feature_transform_equal_those_found_by_inverting_it_anew(seed):
    random = np.random.default_rng(seed)
    extended, precisions = np.c_[random.normal(1, 2, (400, 6)), np.ones(400)], random.uniform(0.5, 2, (400, 6))
    means = extended[:, :6] @ (np.eye(6) + random.normal(0, 0.2, (6, 6))) + random.normal(0, 1, (400, 6))
    g, k = np.einsum("ti,tj,tk->ijk", precisions, extended, extended), (precisions * means).T @ extended
    wanted = np.eye(6, 7)
    for i in [*range(6)] * 20:
        cofactors, inverse = np.append(np.linalg.inv(wanted[:, :-1])[:, i], 0), np.linalg.inv(g[i])
        step = np.roots([cofactors @ inverse @ cofactors, cofactors @ inverse @ k[i], -400]).max()
        wanted[i] = inverse @ (step * cofactors + k[i])
    np.testing.assert_allclose(solve_rows(g, k, 400, np.ones((6, 7), bool)), wanted, atol=1e-8)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
@pytest.mark.parametrize(("name", "features"), [("haswell", "+avx2,+fma,-avx512f"), ("x86-64", "+sse2,-avx")])
def test_the_loops_are_right_with_narrower_registers(name, features, tmp_path):
    """The second has registers of four floats, as Arm has."""
    narrower = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", __file__, "-q", "-k", "numpys or formula", f"--basetemp={tmp_path}/t"]
    done = subprocess.run(command, env=os.environ | narrower, cwd=Path(__file__).parents[3], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
