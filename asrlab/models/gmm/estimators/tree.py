"""The regression tree that groups a stream's Gaussians into classes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrlab.core.arrays import Array, kernel
from asrlab.models.gmm.gaussians import VARIANCE_FLOOR
from asrlab.models.gmm.model import GmmHmm

_ITERATIONS = 10


@kernel
def _sum_products(fours: Array, leaves: Array, parents: Array, left: Array, right: Array, sums: Array) -> None:
    """Accumulate four Gaussians of a leaf at a time, since storing the sums costs more than the arithmetic."""
    for four in range(len(fours)):
        a, b, c, d = fours[four]
        row_a, row_b, row_c, row_d = right[a], right[b], right[c], right[d]
        for i in range(left.shape[1]):
            total = sums[leaves[a], i]
            w, x, y, z = left[a, i], left[b, i] * (b >= 0), left[c, i] * (c >= 0), left[d, i] * (d >= 0)
            for j in range(len(total)):
                total[j] += w * row_a[j] + x * row_b[j] + y * row_c[j] + z * row_d[j]
    for node in range(len(parents) - 1, 0, -1):
        for i in range(sums.shape[1]):
            total, part = sums[parents[node], i], sums[node, i]
            for j in range(len(part)):
                total[j] += part[j]


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """Node 0 is the root, and a parent comes before its children."""

    parents: tuple[int, ...]  # -1 for the root
    members: dict[int, Array]  # the Gaussians of each leaf
    leaves: Array  # (gaussians,) the leaf of each, or -1

    @cached_property
    def _fours(self) -> Array:
        """The Gaussians that share a leaf in groups of four, as (count, 4) padded with -1."""
        return np.concatenate(
            [np.r_[member, np.full(-len(member) % 4, -1)] for member in self.members.values()]
        ).reshape(-1, 4)

    def sums(self, left: Array, right: Array) -> Array:
        """Return left' right summed over each node's Gaussians, as (nodes, a, b), from (gaussians, a) and (gaussians,
        b).
        """
        sums = np.zeros((len(self.parents), left.shape[1], right.shape[1]))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        _sum_products(self._fours, self.leaves, np.array(self.parents), left, right, sums)
        return sums


def _bisect(points: Array) -> Array:
    """Split the points by two-means, started from the principal axis so that no random choice is needed."""
    centred = points - points.mean(axis=0)
    side: Array = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
    for _ in range(_ITERATIONS):
        if side.all() or not side.any():
            break
        a, b = points[side].mean(axis=0), points[~side].mean(axis=0)
        side = (points - (a + b) / 2) @ (a - b) > 0
    return side


def build_tree(model: GmmHmm, stream: int, classes: int) -> RegressionTree:
    """Build the regression class tree.

    Silence splits off first; then the most scattered class of speech splits, until there are `classes`.

    Gaussians with a floored variance were never trained. They belong to no class, and so are never transformed.
    """
    gaussians = model.gaussians[stream]
    usable = ~(gaussians.variances == np.float32(VARIANCE_FLOOR)).any(axis=1)
    speech = np.zeros(len(usable), bool)
    mixtures = model.mixtures[stream]
    speech[mixtures.gaussians_of(np.flatnonzero(~model.silent))] = True
    points = gaussians.means / np.sqrt(gaussians.variances[usable].mean(axis=0, dtype=np.float64))
    parents, members = [-1], {0: np.flatnonzero(usable)}
    scatter: dict[int, float] = {}

    def split(node: int, side: Array) -> None:
        if side.any() and not side.all():
            gaussians = members.pop(node)
            for part in (gaussians[side], gaussians[~side]):
                members[len(parents)] = part
                if speech[part].any():
                    scatter[len(parents)] = float(points[part].var(axis=0).sum() * len(part))
                parents.append(node)

    if classes > 1:
        split(0, speech[members[0]])
        scatter = scatter or {0: 1.0}
    while len(members) < classes and scatter:
        node = max(scatter, key=lambda leaf: scatter[leaf])
        del scatter[node]
        split(node, _bisect(points[members[node]]))
    leaves = np.full(len(usable), -1)
    for leaf, leaf_gaussians in members.items():
        leaves[leaf_gaussians] = leaf
    return RegressionTree(tuple(parents), members, leaves)
