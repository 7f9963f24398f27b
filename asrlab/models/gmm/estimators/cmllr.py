"""Constrained MLLR: one affine transform of each stream's features."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import require_choice
from asrlab.models.gmm.estimators.mllr import SHAPES, affordable_shape, free_entries
from asrlab.models.gmm.estimators.streams import Estimate, Estimator, StreamEstimator
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics

_SWEEPS = 20


def solve_rows(g: Array, k: Array, occupancy: float, free: Array) -> Array:
    """Maximise occupancy log|det A| + sum of (w_i k_i - w_i G_i w_i / 2), one row at a time (Gales, 1998)."""
    dimension = len(k)
    transform = np.eye(dimension, dimension + 1)
    if not free[:, :-1].any():
        transform[:, -1] = (k[:, -1] - np.diagonal(g[:, -1])) / g[:, -1, -1]
        return transform
    inverses = np.linalg.pinv(g * (free[:, :, None] & free[:, None, :]), hermitian=True)
    for _ in range(_SWEEPS):
        for i in range(dimension):
            cofactors = np.append(np.linalg.inv(transform[:, :-1])[:, i], 0)
            a, b = cofactors @ inverses[i] @ cofactors, cofactors @ inverses[i] @ k[i]
            if a > 0:
                step = (math.sqrt(b * b + 4 * a * occupancy) - b) / (2 * a)
                transform[i] = inverses[i] @ (step * cofactors + k[i])
    return transform


@dataclass(frozen=True)
class ConstrainedMllr(Estimator):
    shape: str = "full"
    min_occupancy: float = 700.0

    needs_scatter: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator.shape", self.shape, SHAPES)

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        base = model.gaussians[stream]
        scaled_means = base.means.astype(np.float64) / base.variances

        def estimate(statistics: Statistics) -> Estimate:
            occupancy, first, _ = statistics.of(stream)
            shape, note = affordable_shape(self.shape, occupancy.sum(), self.min_occupancy)
            if shape is None:
                return Estimate(base, note)
            k = scaled_means.T @ np.column_stack([first, occupancy])
            free = free_entries(shape, base.dimension)
            if occupancy.sum() < free.sum(axis=1).max():
                return Estimate(base, "fewer frames than a transform has unknowns: the model was left unadapted")
            transform = solve_rows(statistics.scatter[stream], k, occupancy.sum(), free)
            return Estimate(replace(base, transform=transform.astype(np.float32)), note)

        return estimate
