"""Regression-tree MLLR of the means, with optional scaling of the variances."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array, kernel
from asrlab.core.errors import require, require_choice
from asrlab.models.closed_form import Solver
from asrlab.models.gmm.estimators.map import Map, map_means
from asrlab.models.gmm.estimators.sat import sat_solver
from asrlab.models.gmm.estimators.streams import Estimator
from asrlab.models.gmm.estimators.transforms import SHAPES, Estimate, StreamEstimator, affordable_shape, free_entries
from asrlab.models.gmm.estimators.tree import RegressionTree, build_tree
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.kaldi.sat import SatModel
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics

# Even with no prior, this many frames of it keep G invertible and leave unobserved directions unchanged.
_LEAST_PRIOR = 1e-3
UNDERDETERMINED = "a transform with more unknowns than the speech could determine: the prior filled in the rest"


@dataclass(frozen=True)
class Mllr(Estimator):
    shape: str = "full"
    classes: int = 32
    min_occupancy: float = 700.0  # frames that a node needs for a transform of its own
    prior: float = 500.0  # frames' worth of pull towards the parent's transform
    variances: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator.shape", self.shape, SHAPES)
        require(self.classes >= 1, "estimator.classes must be at least 1.")

    def for_scheme(self, with_map: bool) -> Estimator:
        return MllrMap(**vars(self)) if with_map else self

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return MllrSolver(self, model, stream)

    def sat_solver(self, model: SatModel) -> Solver:
        """Adapt only the means, since the statistics give no variances of the transformed features."""
        return sat_solver(model, replace(self, variances=False).bind(model.as_canonical(), 0))


@kernel
def _step_down(
    parents: Array, has_transform: Array, g: Array, k: Array, prior: Array, free: Array, transforms: Array
) -> None:
    """Estimate each node's transform from its parent's.

    Row i of a node solves G_i w_i = k_i as a step from its parent's row, with `prior` added to G_i.

    `g` and `prior` hold upper triangles. The d rows are eliminated side by side, which vectorises.
    """
    rows, size = free.shape
    matrix, step, ratio = np.empty((size, size, rows)), np.empty((size, rows)), np.empty(rows)
    for node in range(len(parents)):
        w = transforms[node]
        for i in range(rows):
            for a in range(size):
                w[i, a], step[a, i] = transforms[max(parents[node], 0), i, a], k[node, i, a]
        if not has_transform[node]:
            continue
        for i in range(rows):
            own_g, own_prior, row, at = g[node, i], prior[node, i], w[i], 0
            for a in range(size):
                rest = step[a, i]
                for b in range(a, size):
                    rest -= own_g[at] * row[b]
                    step[b, i] -= own_g[at] * row[a]
                    matrix[a, b, i] = own_g[at] + own_prior[at] if free[i, a] and free[i, b] else a == b
                    at += 1
                step[a, i] = rest * free[i, a]
        for a in range(size):
            for b in range(a + 1, size):
                for i in range(rows):
                    ratio[i] = matrix[a, b, i] / matrix[a, a, i]
                    step[b, i] -= ratio[i] * step[a, i]
                for c in range(b, size):
                    for i in range(rows):
                        matrix[b, c, i] -= ratio[i] * matrix[a, c, i]
        for a in range(size - 1, -1, -1):
            for i in range(rows):
                for b in range(a + 1, size):
                    step[a, i] -= matrix[a, b, i] * step[b, i]
                step[a, i] /= matrix[a, a, i]
                w[i, a] += step[a, i]


@kernel
def _apply(transforms: Array, leaves: Array, extended: Array, means: Array) -> None:
    for m in range(len(leaves)):
        for i in range(means.shape[1] if leaves[m] >= 0 else 0):
            total = 0.0
            for a in range(extended.shape[1]):
                total += transforms[leaves[m], i, a] * extended[m, a]
            means[m, i] = total


@kernel
def _scales_down(parents: Array, frames: Array, sums: Array, prior: float, scales: Array) -> None:
    for node, parent in enumerate(parents):
        for i in range(sums.shape[1]):
            inherited = scales[parent, i]
            scales[node, i] = (
                (sums[node, i] + prior * inherited) / (frames[node] + prior) if frames[node] else inherited
            )


class MllrSolver:
    def __init__(self, options: Mllr, model: GmmHmm, stream: int) -> None:
        self.options, self.stream, self.base = options, stream, model.gaussians[stream]
        self.tree: RegressionTree = build_tree(model, stream, options.classes)
        self._ones = np.ones((len(self.base.means), 1))
        self._extended = np.hstack([self.base.means, self._ones])
        self._precisions = 1 / self.base.variances.astype(np.float64)
        # G is symmetric: only the products of its upper triangle are summed.
        a, b = np.triu_indices(self.base.dimension + 1)
        self._products = np.ascontiguousarray(self._extended[:, a] * self._extended[:, b])
        one_frame = self.tree.sums(self._precisions, self._products) / self.tree.sums(self._ones, self._ones)
        self._prior = max(options.prior, _LEAST_PRIOR) * np.where(a == b, 1.001 * one_frame + 1e-9, one_frame)

    def transforms(self, statistics: Statistics) -> tuple[Array, str | None]:
        """Return (nodes, d, d + 1) transforms [A b]: each node's own, or its nearest ancestor's."""
        return self._solve(statistics)[1:]

    def _solve(self, statistics: Statistics) -> tuple[Array, Array, str | None]:
        """Solve for the transforms. Also return the occupancy of each node that has one of its own."""
        occupancy, first, _ = statistics.of(self.stream)
        dimension, frames = self.base.dimension, self.tree.sums(occupancy[:, None], self._ones).ravel()
        transforms = np.tile(np.eye(dimension, dimension + 1), (len(frames), 1, 1))
        shape, note = affordable_shape(self.options.shape, frames[0], self.options.min_occupancy)
        if shape is None:
            return frames * 0, transforms, note
        has_transform = (frames >= max(self.options.min_occupancy, 1)) | (np.arange(len(frames)) == 0)
        g = self.tree.sums(self._precisions * occupancy[:, None], self._products)
        k = self.tree.sums(first * self._precisions, self._extended)
        free = free_entries(shape, dimension)
        _step_down(np.array(self.tree.parents), has_transform, g, k, self._prior, free, transforms)
        # Each Gaussian that has frames gives one equation for each row.
        seen_gaussians = self.tree.sums((occupancy >= 1)[:, None].astype(np.float64), self._ones).ravel()
        if (seen_gaussians[has_transform] < free.sum(axis=1).max()).any():
            note = note or UNDERDETERMINED
        return frames * has_transform, transforms, note

    def __call__(self, statistics: Statistics) -> Estimate:
        frames, transforms, note = self._solve(statistics)
        means, variances = self.base.means.copy(), self.base.variances
        _apply(transforms, self.tree.leaves, self._extended, means)
        if self.options.variances and frames[0]:
            variances = variances * self._variance_scales(statistics, means, frames)
        return Estimate(Gaussians(means, variances), note)

    def _variance_scales(self, statistics: Statistics, means: Array, frames: Array) -> Array:
        occupancy, first, second = statistics.of(self.stream)
        squares = (second + means * (occupancy[:, None] * means - 2 * first)) * self._precisions
        sums, prior = self.tree.sums(self._ones, squares)[:, 0], self.options.prior
        scales = np.ones((len(sums) + 1, sums.shape[1]))  # the last row serves node -1
        _scales_down(np.array(self.tree.parents), frames, sums, float(prior), scales)
        return np.clip(scales, 0.1, 10).astype(np.float32).take(self.tree.leaves, axis=0)


@dataclass(frozen=True)
class MllrMap(Mllr, Map):
    """MLLR's means are MAP's prior."""

    classes: int = 64
    min_occupancy: float = 200.0
    tau: float = 7.0

    def for_scheme(self, with_map: bool) -> Estimator:
        return self

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        mllr = Mllr.bind(self, model, stream)

        def estimate(statistics: Statistics) -> Estimate:
            prior, note, _ = mllr(statistics)
            return Estimate(map_means(prior, statistics, stream, self.tau), note)

        return estimate


@dataclass(frozen=True)
class Auto(Map):
    """MLLR, with MAP after it for transcribed speech and for the schemes that ask for that.

    An option that is None takes that estimator's own default.
    """

    tau: float = MllrMap.tau
    shape: str = Mllr.shape
    classes: int | None = None
    min_occupancy: float | None = None
    prior: float = Mllr.prior
    variances: bool = Mllr.variances

    vtln_by_default: ClassVar[bool] = True
    map_by_default: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.for_scheme(with_map=True)

    def for_scheme(self, with_map: bool) -> Estimator:
        kind = MllrMap if with_map else Mllr
        options = {option.name: getattr(self, option.name) for option in fields(kind)}
        return kind(**{name: value for name, value in options.items() if value is not None})

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return self.for_scheme(with_map=False).bind(model, stream)
