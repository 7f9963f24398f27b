"""Adapting a speaker-adaptively trained model: constrained MLLR against final.mdl, then perhaps another estimator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from asrlab.asr.learner import ModelEstimate
from asrlab.core.arrays import Array
from asrlab.models.closed_form import Solver
from asrlab.models.gmm.estimators.transforms import StreamEstimator, feature_transform
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.kaldi.sat import SatModel
from asrlab.models.gmm.statistics import Statistics

_LEAST_FRAMES = 500.0  # Kaldi's own limit


def _transformed(statistics: Statistics, transform: Array, canonical: Gaussians) -> Statistics:
    """Return the statistics of the transformed features.

    Their variance does not follow from these, so the model's stands in.
    """
    occupancy, first, _ = statistics.of(0)
    first = np.column_stack([first, occupancy]) @ transform.T
    second = first * first / np.maximum(occupancy, 1e-10)[:, None] + occupancy[:, None] * canonical.variances
    return Statistics((np.column_stack([occupancy, first, second]),))


def sat_solver(
    model: SatModel, following: StreamEstimator | None, shape: str = "full", min_occupancy: float = _LEAST_FRAMES
) -> Solver:
    """Return a solver that estimates the feature transform, and then any `following` change of the Gaussians."""
    canonical, mixtures = model.as_canonical(), model.canonical.mixtures
    weights = np.repeat(model.state_weights, mixtures.sizes)[:, None]
    constrained = feature_transform(canonical, 0, shape, min_occupancy)
    too_few = f"fewer than {min_occupancy:g} frames of speech for a transform: the first pass was kept"

    def solve(statistics: Statistics) -> ModelEstimate:
        weighted = Statistics((statistics.moments[0] * weights,), statistics.scatter)
        gaussians = constrained(weighted).gaussians if weighted.of(0)[0].sum() >= min_occupancy else None
        if gaussians is None or gaussians.transform is None:
            return ModelEstimate(model.with_gaussians([model.independent.gaussians]), [too_few])
        if following is None:
            return ModelEstimate(model.with_gaussians([gaussians]))
        moved, note, figures = following(_transformed(statistics, gaussians.transform, model.canonical.gaussians))
        return ModelEstimate(
            model.with_gaussians([replace(moved, transform=gaussians.transform)]), [note] if note else [], figures
        )

    return solve
