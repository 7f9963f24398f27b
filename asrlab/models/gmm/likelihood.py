"""State log-likelihoods in float32: all frames at once by matrix products, or chosen pairs by a compiled loop.

The Jacobian of a feature transform is left out. It is the same for every state, so no search depends on it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of, runs, spans
from asrlab.models.gmm.gaussians import Gaussians, Mixtures, Streams, split_streams

# Densities further below a codebook's best than this are raised to it: subnormal floats are very slow.
_DEEPEST = -50.0
_FRAMES_AT_ONCE = 256
_TINY_POSTERIOR = 1e-4


def _constants(gaussians: Gaussians) -> Array:
    ones = np.ones(gaussians.dimension, np.float32)
    return np.asarray(-0.5 * (np.log(gaussians.variances) @ ones + gaussians.dimension * math.log(2 * math.pi)))


def quadratic_forms(gaussians: Gaussians) -> Array:
    """Return (gaussians, 2 d + 1) rows whose product with [x, x * x, 1] is the log density."""
    scaled = gaussians.means / gaussians.variances
    offsets = _constants(gaussians) - 0.5 * (scaled * gaussians.means).sum(axis=1, dtype=np.float64)
    return np.column_stack([scaled, -0.5 / gaussians.variances, offsets]).astype(np.float32)


def powers(frames: Array) -> Array:
    return np.column_stack([frames, frames**2, np.ones(len(frames), np.float32)])


class _Untied:
    """States that each have their own Gaussians."""

    def __init__(self, mixtures: Mixtures, gaussians: Gaussians, states: Array) -> None:
        self._forms, self._sizes = quadratic_forms(gaussians)[mixtures.gaussians_of(states)], mixtures.sizes[states]
        self._forms[:, -1] += np.log(np.maximum(mixtures.weights_of(states), 1e-30))

    def scores(self, frames: Array) -> Array:
        """Return the log-likelihoods as (states, frames)."""
        densities, starts = self._forms @ powers(frames).T, offsets_of(self._sizes)[:-1]
        best = np.maximum.reduceat(densities, starts)
        densities -= np.repeat(best, self._sizes, axis=0)
        np.exp(np.maximum(densities, _DEEPEST, out=densities), out=densities)
        return np.asarray(np.log(np.add.reduceat(densities, starts)) + best)


@kernel
def _below_best(logs: Array, best: Array) -> None:
    """Take each frame's best from (gaussians, frames) log densities."""
    best[:] = logs[0]
    for m in range(len(logs)):
        for t in range(len(best)):
            best[t] = logs[m, t] if logs[m, t] > best[t] else best[t]
    for m in range(len(logs)):
        for t in range(len(best)):
            below = logs[m, t] - best[t]
            logs[m, t] = below if below > np.float32(_DEEPEST) else np.float32(_DEEPEST)


class _Tied:
    """States that share codebooks."""

    def __init__(self, mixtures: Mixtures, gaussians: Gaussians, states: Array) -> None:
        forms, order = quadratic_forms(gaussians), np.argsort(mixtures.codebook[states], kind="stable")
        codebooks, sizes = runs(mixtures.codebook[states][order])
        self._places = None if (np.diff(order) == 1).all() else np.argsort(order)
        self._count, self._groups = len(states), []
        for codebook, start, size in zip(codebooks, offsets_of(sizes), sizes, strict=False):
            codebook_forms, rows = (
                forms[mixtures.starts[codebook] : mixtures.starts[codebook + 1]],
                slice(start, start + size),
            )
            self._groups.append((rows, codebook_forms, mixtures.weights[states[order[rows]], : len(codebook_forms)]))

    def scores(self, frames: Array) -> Array:
        """Return the log-likelihoods as (states, frames)."""
        columns = np.ascontiguousarray(powers(frames).T)
        scores, best = np.empty((self._count, len(frames)), np.float32), np.empty(len(frames), np.float32)
        for rows, forms, weights in self._groups:
            densities = forms @ columns
            _below_best(densities, best)
            mixed = np.matmul(weights, np.exp(densities, out=densities), out=scores[rows])
            np.log(mixed, out=mixed)
            mixed += best
        return scores if self._places is None else scores[self._places]


@kernel
def _transposed(scores: Array, rows: Array, scale: float, result: Array) -> None:
    for first in range(0, len(rows), 16):  # in tiles, which stay in the processor's cache
        for t in range(len(result)):
            for column in range(first, min(first + 16, len(rows))):
                result[t, column] = np.float32(scale) * scores[rows[column], t]


class DenseScorer:
    """Scores every frame against the given states."""

    def __init__(self, model: Streams, states: Array) -> None:
        self._model = model
        distinct, places = np.unique(states, return_inverse=True)
        order = np.argsort(model.mixtures[0].codebook[distinct], kind="stable")
        distinct, self._rows = distinct[order], np.argsort(order)[places]
        self._streams = [
            (_Tied if mixtures.tied else _Untied)(mixtures, gaussians, distinct)
            for mixtures, gaussians in zip(model.mixtures, model.gaussians, strict=True)
        ]
        self._exponents = [
            None if (mixture.exponents == 1).all() else mixture.exponents[distinct, None] for mixture in model.mixtures
        ]

    def _of_stream(self, stream: int, frames: Array) -> Array:
        scores, exponents = self._streams[stream].scores(frames), self._exponents[stream]
        return scores if exponents is None else scores * exponents

    def __call__(self, features: Array, scale: float = 1.0) -> Array:
        """Return the scaled log-likelihoods as (frames, states) float32."""
        parts = split_streams(features, self._model.gaussians)
        result = np.empty((len(features), len(self._rows)), np.float32)
        for frames in spans(len(features), _FRAMES_AT_ONCE):
            total = self._of_stream(0, parts[0][frames])
            for stream in range(1, len(parts)):
                total += self._of_stream(stream, parts[stream][frames])
            _transposed(total, self._rows, float(scale), result[frames])
        return result


class _Pairs(NamedTuple):
    frames: Array  # (pairs,)
    states: Array  # (pairs,)
    order: Array  # (pairs,) keeps each codebook, and in it each frame, together


class _Stream(NamedTuple):
    starts: Array  # (codebooks + 1,)
    codebooks: Array  # (states,)
    weights: Array  # (states, largest codebook)
    means: Array  # (gaussians, d)
    precisions: Array  # (gaussians, d)
    constants: Array  # (gaussians,)


class _Sums(NamedTuple):
    """With no rows in `moments`, nothing is summed."""

    raw: Array  # (frames, d) before any feature transform
    pair_weights: Array  # (pairs,)
    moments: Array  # (gaussians, 1 + 2 d) gets each Gaussian's posterior times [1, x, x * x]
    frame_precisions: Array  # (frames, d) gets the expected rows of `summed_precisions`
    summed_precisions: Array  # (gaussians, d) float32


@kernel
def _mix(frames: Array, pairs: _Pairs, stream: _Stream, sums: _Sums, scores: Array) -> None:
    """Score (frame, state) pairs."""
    pair_frames, pair_states, order = pairs
    starts, codebooks, weights, means, precisions, constants = stream
    raw, pair_weights, moments, frame_precisions, summed_precisions = sums
    dimension, largest = frames.shape[1], weights.shape[1]
    own_means, own_precisions = np.empty((dimension, largest), np.float32), np.empty((dimension, largest), np.float32)
    densities = np.empty(largest, np.float32)
    codebook = frame = -1
    first = size = 0
    best = np.float32(0)
    for pair in order:
        state = pair_states[pair]
        if codebooks[state] != codebook:
            codebook, frame = codebooks[state], -1
            first, size = starts[codebook], starts[codebook + 1] - starts[codebook]
            for m in range(size):
                for i in range(dimension):
                    own_means[i, m] = means[first + m, i]
                    own_precisions[i, m] = np.float32(0.5) * precisions[first + m, i]
        if pair_frames[pair] != frame:
            frame = pair_frames[pair]
            own_constants = constants[first : first + size]
            for m in range(size):
                densities[m] = own_constants[m]
            for i in range(dimension):
                x, mean, precision = frames[frame, i], own_means[i], own_precisions[i]
                for m in range(size):
                    densities[m] -= (x - mean[m]) * (x - mean[m]) * precision[m]
            best = densities[0]
            for m in range(size):
                best = max(best, densities[m])
            for m in range(size):
                # exp(y) = exp(y / 64) ** 64 by its series, which vectorises where the library's exp does not.
                y = max(densities[m] - best, np.float32(_DEEPEST)) * np.float32(1 / 64)
                e = np.float32(1 / 120) + y * (np.float32(1 / 720) + y * np.float32(1 / 5040))
                e = np.float32(0.5) + y * (np.float32(1 / 6) + y * (np.float32(1 / 24) + y * e))
                e = np.float32(1) + y * (np.float32(1) + y * e)
                for _ in range(6):
                    e *= e
                densities[m] = e
        own_weights = weights[state]
        total = np.float32(0)
        for m in range(size):
            total += own_weights[m] * densities[m]
        scores[pair] = best + math.log(total)
        if len(moments):
            for m in range(size):
                if own_weights[m] * densities[m] > _TINY_POSTERIOR * total:
                    posterior = np.float64(pair_weights[pair]) * own_weights[m] * densities[m] / total
                    moments[first + m, 0] += posterior
                    for i in range(dimension):
                        moments[first + m, 1 + i] += posterior * raw[frame, i]
                        moments[first + m, 1 + dimension + i] += posterior * raw[frame, i] * raw[frame, i]
                        frame_precisions[frame, i] += posterior * summed_precisions[first + m, i]


class PairScorer:
    """Works on chosen (frame, state) pairs only: the arcs of a lattice, or an alignment. Frames must ascend."""

    def __init__(self, model: Streams) -> None:
        self._model = model
        self._streams = [
            _Stream(
                mixtures.starts,
                mixtures.codebook,
                mixtures.weights,
                stream.means,
                1 / stream.variances,
                _constants(stream),
            )
            for mixtures, stream in zip(model.mixtures, model.gaussians, strict=True)
        ]

    def _run(self, stream: int, part: Array, frames: Array, states: Array, sums: _Sums) -> Array:
        mixtures = self._model.mixtures[stream]
        small = np.uint16 if len(mixtures.starts) <= 1 << 16 else np.uint32  # 16 bits get a radix sort
        order = np.argsort(mixtures.codebook.astype(small)[states], kind="stable")
        scores = np.empty(len(states), np.float32)
        _mix(part, _Pairs(frames.astype(np.int32), states.astype(np.int32), order), self._streams[stream], sums, scores)
        return np.asarray(scores * mixtures.exponents[states])

    def scores(self, features: Array, frames: Array, states: Array) -> Array:
        """Return the log-likelihood of each (frame, state) pair."""
        total, nothing = np.zeros(len(states), np.float32), np.zeros((0, 0))
        for stream, part in enumerate(split_streams(features, self._model.gaussians)):
            sums = _Sums(part, np.zeros(0, np.float32), nothing, nothing, self._streams[stream].precisions)
            total += self._run(stream, part, frames, states, sums)
        return total

    def accumulate(
        self,
        features: Array,
        frames: Array,
        states: Array,
        weights: Array,
        moments: list[Array],
        tables: Sequence[Array] = (),
    ) -> list[Array]:
        """Add the moments of the untransformed features.

        Returns each stream's (frames, d) expected precisions: the model's own, or those in `tables`.
        """
        parts = split_streams(features, self._model.gaussians)
        raw_parts = split_streams(features, self._model.gaussians, transformed=False)
        precisions = [np.zeros(part.shape) for part in parts]
        for stream, part in enumerate(parts):
            table = tables[stream] if tables else self._streams[stream].precisions
            sums = _Sums(raw_parts[stream], weights.astype(np.float32), moments[stream], precisions[stream], table)
            self._run(stream, part, frames, states, sums)
        return precisions
