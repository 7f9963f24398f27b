"""Sufficient statistics. They add, so the statistics of all folds but one are the total minus that fold."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.models.gmm.gaussians import Streams, split_streams
from asrlab.models.gmm.likelihood import PairScorer


@dataclass(frozen=True, eq=False)
class Statistics:
    moments: tuple[Array, ...]  # for each stream (gaussians, 1 + 2 d): occupancy, then sums of x and of x * x
    scatter: tuple[Array, ...] = ()  # for each stream (d, d + 1, d + 1): sum of precision_i [x 1]' [x 1]

    def _combine(self, other: Statistics, operation: Callable[[Array, Array], Array]) -> Statistics:
        return Statistics(
            tuple(map(operation, self.moments, other.moments)), tuple(map(operation, self.scatter, other.scatter))
        )

    def __add__(self, other: Statistics) -> Statistics:
        return self._combine(other, operator.add)

    def __sub__(self, other: Statistics) -> Statistics:
        return self._combine(other, operator.sub)

    def __truediv__(self, divisor: float) -> Statistics:
        return Statistics(tuple(a / divisor for a in self.moments), tuple(a / divisor for a in self.scatter))

    @staticmethod
    def sum(parts: Iterable[Statistics]) -> Statistics:
        return functools.reduce(operator.add, parts)

    def of(self, stream: int) -> tuple[Array, Array, Array]:
        """Return the (gaussians,) occupancies, and the (gaussians, d) first and second moments."""
        table = self.moments[stream]
        dimension = table.shape[1] // 2
        return np.maximum(table[:, 0], 0), table[:, 1 : 1 + dimension], table[:, 1 + dimension :]


class Scatter(NamedTuple):
    """Asks for the scatter matrices of another model with the same Gaussians."""

    precisions: Sequence[Array]  # for each stream (gaussians, d)
    state_weights: Array  # (states,) on top of each frame's own


def accumulate(
    model: Streams, aligned: Iterable[tuple[Array, Array, Array]], scatter: bool | Scatter = False
) -> Statistics:
    """Accumulate statistics from (features, each frame's state, each frame's weight).

    `model` shares a frame among Gaussians.
    """
    scorer, other = PairScorer(model), scatter if isinstance(scatter, Scatter) else None
    moments = [np.zeros((len(stream.means), 1 + 2 * stream.dimension)) for stream in model.gaussians]
    sums = [np.zeros((s.dimension, s.dimension + 1, s.dimension + 1)) for s in model.gaussians if scatter]
    for features, states, weights in aligned:
        # Digital silence repeats one frame, which would pull a transform towards a single point.
        moving = np.append(True, (features[1:] != features[:-1]).any(axis=1))
        frames = np.flatnonzero((states >= 0) & (weights > 0) & moving)
        tables = other.precisions if other else ()
        precisions = scorer.accumulate(features, frames, states[frames], weights[frames], moments, tables)
        if other:
            precisions = [precision * other.state_weights[states, None] for precision in precisions]
        parts = split_streams(features, model.gaussians, transformed=False)
        for total, part, precision in zip(sums, parts, precisions, strict=False):
            extended = np.column_stack([part, np.ones(len(part))])
            total += (extended.T * precision.T[:, None, :]) @ extended
    return Statistics(tuple(moments), tuple(sums))
