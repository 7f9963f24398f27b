"""Regression-tree MLLR of the means, with optional scaling of the variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from asrlab.acoustic.model import Gaussians, GmmHmm
from asrlab.adaptation.estimator import Estimate, Estimator, StreamEstimator
from asrlab.adaptation.statistics import Statistics
from asrlab.adaptation.tree import RegressionTree, build_tree
from asrlab.arrays import Array
from asrlab.errors import require, require_choice

SHAPES = ("full", "block", "diagonal", "bias")
# Even with no prior, this many frames of it keep G invertible and leave unobserved directions unchanged.
_LEAST_PRIOR = 1e-3
_BLOCKS = 3


def free_entries(shape: str, dimension: int) -> Array:
    """(d, d + 1) which entries of [A b] a shape may change. Blocks are thirds: statics and two differences."""
    block = np.arange(dimension) * {"full": 1, "block": _BLOCKS}.get(shape, dimension) // dimension
    return np.column_stack([(block[:, None] == block) & (shape != "bias"), np.ones(dimension, bool)])


def affordable_shape(shape: str, occupancy: float, needed: float) -> tuple[str | None, str | None]:
    """The shape that so many frames can support, or None, and a note when it is not the one asked for."""
    if occupancy >= max(needed, 1):
        return shape, None
    share = occupancy / max(needed, 1)
    simpler = "diagonal" if share >= 1 / 5 and shape != "bias" else "bias" if share >= 1 / 25 else None
    if simpler == shape:
        return shape, None
    outcome = f"a {simpler} transform stood in" if simpler else "the model was left unadapted"
    return simpler, f"fewer than {max(needed, 1):g} frames to adapt on: {outcome}"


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

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return MllrSolver(self, model, stream)


class MllrSolver:
    def __init__(self, options: Mllr, model: GmmHmm, stream: int) -> None:
        self.options, self.stream, self.base = options, stream, model.gaussians[stream]
        self.tree: RegressionTree = build_tree(model, stream, options.classes)
        # The Gaussians in leaf order, so that a leaf is a slice.
        self._order = np.concatenate(list(self.tree.members.values()))
        ends = np.cumsum([len(members) for members in self.tree.members.values()]).tolist()
        self._leaves = {leaf: slice(a, b) for leaf, a, b in zip(self.tree.members, [0, *ends], ends, strict=False)}
        self._extended = np.column_stack([self.base.means[self._order], np.ones(len(self._order))])
        self._precisions = 1 / self.base.variances[self._order].astype(np.float64)
        # G is symmetric: only the products of its upper triangle are summed.
        self._upper = np.triu_indices(self.base.dimension + 1)
        self._products = self._extended[:, self._upper[0]] * self._extended[:, self._upper[1]]
        sizes = self._by_node(np.ones((len(self._order), 1)), np.ones((len(self._order), 1)))
        self._one_frame = self._g(np.ones(len(self._order))) / sizes[..., None]
        diagonal = np.arange(self.base.dimension + 1)
        self._one_frame[..., diagonal, diagonal] *= 1.001
        self._one_frame[..., diagonal, diagonal] += 1e-9

    def _by_node(self, left: Array, right: Array) -> Array:
        """(nodes, a, b): left' right over each node's Gaussians."""
        sums = np.zeros((len(self.tree.parents), left.shape[1], right.shape[1]))
        for leaf, rows in self._leaves.items():
            np.matmul(left[rows].T, right[rows], out=sums[leaf])
        return self.tree.summed_upwards(sums)

    def _g(self, occupancy: Array) -> Array:
        """(nodes, d, d + 1, d + 1)"""
        size = self.base.dimension + 1
        place = np.zeros((size, size), np.intp)
        place[self._upper] = place.T[self._upper] = np.arange(len(self._upper[0]))
        return self._by_node(self._precisions * occupancy[:, None], self._products).take(place, axis=2)

    def transforms(self, statistics: Statistics) -> tuple[Array, str | None]:
        """(nodes, d, d + 1) [A b] for each node: its own or its nearest ancestor's."""
        return self._solve(Statistics((statistics.moments[self.stream][self._order],)))[1:]

    def _solve(self, ordered: Statistics) -> tuple[Array, Array, str | None]:
        occupancy, first, _ = ordered.of(0)
        dimension = self.base.dimension
        frames = self._by_node(occupancy[:, None], self._extended[:, -1:]).ravel()
        transforms = np.tile(np.eye(dimension, dimension + 1), (len(frames), 1, 1))
        shape, note = affordable_shape(self.options.shape, frames[0], self.options.min_occupancy)
        own = (frames >= max(self.options.min_occupancy, 1)) | (np.arange(len(frames)) == 0)
        if shape is None:
            return frames * 0, transforms, note
        g, k = self._g(occupancy), self._by_node(first * self._precisions, self._extended)
        free = free_entries(shape, dimension)
        both, fixed = free[:, :, None] & free[:, None, :], np.eye(dimension + 1) * ~free[:, None, :]
        for node, parent in enumerate(self.tree.parents):
            transforms[node] = transforms[max(parent, 0)]
            if own[node]:
                # Row i solves G_i w_i = k_i, here as a step from the parent's row.
                residual = (k[node, ..., None] - g[node] @ transforms[node, ..., None]) * free[..., None]
                matrix = g[node] + max(self.options.prior, _LEAST_PRIOR) * self._one_frame[node]
                transforms[node] += np.linalg.solve(matrix if shape == "full" else matrix * both + fixed, residual)[
                    ..., 0
                ]
        return frames * own, transforms, note

    def __call__(self, statistics: Statistics) -> Estimate:
        ordered = Statistics((statistics.moments[self.stream].take(self._order, axis=0),))
        frames, transforms, note = self._solve(ordered)
        adapted = np.vstack([self._extended[rows] @ transforms[leaf].T for leaf, rows in self._leaves.items()])
        means, variances = self.base.means.copy(), self.base.variances
        means[self._order] = adapted
        if self.options.variances and frames[0]:
            variances = variances.copy()
            variances[self._order] = self._variance_scales(ordered, adapted, frames) / self._precisions
        return Estimate(Gaussians(means, variances), note)

    def _variance_scales(self, ordered: Statistics, means: Array, frames: Array) -> Array:
        occupancy, first, second = ordered.of(0)
        squares = (second + means * (occupancy[:, None] * means - 2 * first)) * self._precisions
        sums = self._by_node(self._extended[:, -1:], squares)[:, 0]
        scales, prior = np.ones(sums.shape), self.options.prior
        for node, parent in enumerate(self.tree.parents):
            inherited = scales[max(parent, 0)]
            scales[node] = (sums[node] + prior * inherited) / (frames[node] + prior) if frames[node] else inherited
        sizes = [rows.stop - rows.start for rows in self._leaves.values()]
        return np.repeat(np.clip(scales[list(self._leaves)], 0.1, 10), sizes, axis=0)
