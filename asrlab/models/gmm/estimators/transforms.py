"""What the GMM estimators share: their result, the shapes of a transform, and the solution of constrained MLLR."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics


class Estimate(NamedTuple):
    gaussians: Gaussians
    note: str | None = None  # says so when a simpler transform stood in
    figures: Mapping[str, float] | None = None  # a plug-in's own numbers, for the result


StreamEstimator = Callable[[Statistics], Estimate]

SHAPES = ("full", "block", "diagonal", "bias")
_BLOCKS = 3


def free_entries(shape: str, dimension: int) -> Array:
    """Return a (d, d + 1) mask of the entries of [A b] that a shape may change.

    Blocks are thirds: statics and two differences.
    """
    block = np.arange(dimension) * {"full": 1, "block": _BLOCKS}.get(shape, dimension) // dimension
    return np.column_stack([(block[:, None] == block) & (shape != "bias"), np.ones(dimension, bool)])


def affordable_shape(shape: str, occupancy: float, needed: float) -> tuple[str | None, str | None]:
    """Return the shape that so many frames can support, or None, and a note when it is not the one asked for."""
    if occupancy >= max(needed, 1):
        return shape, None
    share = occupancy / max(needed, 1)
    simpler = "diagonal" if share >= 1 / 5 and shape != "bias" else "bias" if share >= 1 / 25 else None
    if simpler == shape:
        return shape, None
    outcome = f"a {simpler} transform stood in" if simpler else "the model was left unadapted"
    return simpler, f"fewer than {max(needed, 1):g} frames to adapt on: {outcome}"


_SWEEPS = 20


@kernel
def _update_rows(transform: Array, columns: Array, inverses: Array, unbiased: Array, occupancy: float) -> None:
    """Update each row of [A b] in turn. `columns` are those of the inverse of A, and follow it by Sherman and Morrison.

    Row i of `unbiased` is the inverse of G_i times k_i, which would be the solution without the determinant.
    """
    dimension = len(transform)
    direction, change = np.empty(dimension + 1), np.empty(dimension)
    for i in range(dimension):
        cofactors, a, b = columns[i].copy(), 0.0, 0.0
        for j in range(dimension + 1):
            direction[j] = 0.0
            for m in range(dimension):
                direction[j] += inverses[i, j, m] * cofactors[m]
        for j in range(dimension):
            a += cofactors[j] * direction[j]
            b += cofactors[j] * unbiased[i, j]
        if not a > 0:
            continue
        step = (math.sqrt(b * b + 4 * a * occupancy) - b) / (2 * a)
        for j in range(dimension + 1):
            value = step * direction[j] + unbiased[i, j]
            if j < dimension:
                change[j] = value - transform[i, j]
            transform[i, j] = value
        for j in range(i + 1, dimension):
            share = 0.0
            for m in range(dimension):
                share += change[m] * columns[j, m]
            for m in range(dimension):
                columns[j, m] -= share / (step * a + b) * cofactors[m]


def solve_rows(g: Array, k: Array, occupancy: float, free: Array) -> Array:
    """Maximise occupancy log|det A| + sum of (w_i k_i - w_i G_i w_i / 2), one row at a time (Gales, 1998)."""
    dimension = len(k)
    transform = np.eye(dimension, dimension + 1)
    if not free[:, :-1].any():
        transform[:, -1] = (k[:, -1] - np.diagonal(g[:, -1])) / g[:, -1, -1]
        return transform
    inverses = np.linalg.pinv(g * (free[:, :, None] & free[:, None, :]), hermitian=True)
    for _ in range(_SWEEPS):
        columns = np.ascontiguousarray(np.linalg.inv(transform[:, :-1]).T)
        _update_rows(transform, columns, inverses, np.einsum("ijk,ik->ij", inverses, k), float(occupancy))
    return transform


def feature_transform(model: GmmHmm, stream: int, wanted_shape: str, min_occupancy: float) -> StreamEstimator:
    """Return the estimator of one stream's constrained MLLR transform."""
    base = model.gaussians[stream]
    scaled_means = base.means.astype(np.float64) / base.variances

    def estimate(statistics: Statistics) -> Estimate:
        occupancy, first, _ = statistics.of(stream)
        shape, note = affordable_shape(wanted_shape, occupancy.sum(), min_occupancy)
        if shape is None:
            return Estimate(base, note)
        k = scaled_means.T @ np.column_stack([first, occupancy])
        free = free_entries(shape, base.dimension)
        if occupancy.sum() < free.sum(axis=1).max():
            return Estimate(base, "fewer frames than a transform has unknowns: the model was left unadapted")
        transform = solve_rows(statistics.scatter[stream], k, occupancy.sum(), free)
        return Estimate(replace(base, transform=transform.astype(np.float32)), note)

    return estimate
