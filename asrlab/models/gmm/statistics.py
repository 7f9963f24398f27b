"""Sufficient statistics. They add, so the statistics of all folds but one are the total minus that fold."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, spans
from asrlab.models.gmm.gaussians import Streams, split_streams
from asrlab.models.gmm.likelihood import accumulate_stream
from asrlab.models.gmm.untied import MomentSums

_SCATTER_FRAMES = 512  # whose products stay in the cache, and whose sum float32 holds well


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


@kernel
def _pair_products(columns: Array, products: Array) -> None:
    """Multiply each two rows of (d + 1, frames), in the order of a matrix's upper triangle."""
    row = 0
    for i in range(len(columns)):
        for j in range(i, len(columns)):
            first, second, product = columns[i], columns[j], products[row]
            for t in range(len(product)):
                product[t] = first[t] * second[t]
            row += 1


def _scatter(features: Array, precisions: Array) -> Array:
    """Return the (d, d + 1, d + 1) sums over the frames of precision_i [x 1]' [x 1]."""
    dimension = features.shape[1]
    upper = np.triu_indices(dimension + 1)
    sums, room = np.zeros((len(upper[0]), dimension)), np.empty(len(upper[0]) * _SCATTER_FRAMES, np.float32)
    for frames in spans(len(features), _SCATTER_FRAMES):
        columns = np.ones((dimension + 1, frames.stop - frames.start), np.float32)
        columns[:-1] = features[frames].T
        products = room[: len(sums) * columns.shape[1]].reshape(len(sums), -1)
        _pair_products(columns, products)
        sums += products @ precisions[frames]
    scatter = np.empty((dimension, dimension + 1, dimension + 1))
    scatter[:, upper[0], upper[1]] = scatter[:, upper[1], upper[0]] = sums.T
    return scatter


def _learnt_frames(features: Array, states: Array, weights: Array) -> tuple[Array, Array, Array]:
    # Digital silence repeats one frame, which would pull a transform towards a single point.
    moving = np.append(True, (features[1:] != features[:-1]).any(axis=1))
    frames = np.flatnonzero((states >= 0) & (weights > 0) & moving)
    return features[frames], states[frames], weights[frames].astype(np.float32)


def accumulate(
    model: Streams, aligned: Iterable[tuple[Array, Array, Array]], scatter: bool | Scatter = False
) -> Statistics:
    """Accumulate statistics from (features, each frame's state, each frame's weight).

    `model` shares a frame among Gaussians.
    """
    other = scatter if isinstance(scatter, Scatter) else None
    sums = [np.zeros((len(stream.means), 1 + 2 * stream.dimension)) for stream in model.gaussians]
    scatters = [np.zeros((s.dimension, s.dimension + 1, s.dimension + 1)) for s in model.gaussians if scatter]
    utterances = [learnt for utterance in aligned if len((learnt := _learnt_frames(*utterance))[0])]
    if not utterances:
        return Statistics(tuple(sums), tuple(scatters))
    features, states, weights = map(np.concatenate, zip(*utterances, strict=True))
    scored, raw = (split_streams(features, model.gaussians, transformed) for transformed in (True, False))
    for i, (mixtures, gaussians) in enumerate(zip(model.mixtures, model.gaussians, strict=True)):
        precisions = np.ascontiguousarray(other.precisions[i] if other else 1 / gaussians.variances, np.float32)
        expected = np.zeros_like(raw[i])
        accumulate_stream(
            mixtures, gaussians, scored[i], states, weights, MomentSums(raw[i], sums[i], precisions, expected)
        )
        if scatter:
            expected *= other.state_weights[states, None] if other else 1
            scatters[i] = _scatter(raw[i], expected)
    return Statistics(tuple(sums), tuple(scatters))
