"""State log-likelihoods in float32, of all frames or of chosen pairs. The loops here are for shared codebooks.

The Jacobian of a feature transform is left out. It is the same for every state, so no search depends on it.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of, runs, spans
from asrlab.models.gmm.gaussians import (
    TINY_POSTERIOR,
    Gaussians,
    Mixtures,
    Streams,
    log_normalisers,
    quadratic_forms,
    split_streams,
)
from asrlab.models.gmm.untied import MomentSums, TiledScores, UntiedScorer, accumulate_untied, add_moments

# Densities further below a codebook's best than this are raised to it: subnormal floats are very slow.
_DEEPEST = -50.0
_FRAMES_AT_ONCE = 256


def powers(frames: Array) -> Array:
    return np.column_stack([frames, frames**2, np.ones(len(frames), np.float32)])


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


@kernel
def _transposed(scores: Array, rows: Array, scale: float, result: Array) -> None:
    for first in range(0, len(rows), 16):  # in tiles, which stay in the processor's cache
        for t in range(len(result)):
            for column in range(first, min(first + 16, len(rows))):
                result[t, column] = np.float32(scale) * scores[rows[column], t]


class _TiedScorer:
    """Scores one stream whose states share codebooks, as `UntiedScorer` scores any other."""

    def __init__(self, mixtures: Mixtures, gaussians: Gaussians, states: Array) -> None:
        distinct, places = np.unique(states, return_inverse=True)
        order = np.argsort(mixtures.codebook[distinct], kind="stable")
        self._rows = np.argsort(order)[places]
        self._count = len(distinct)
        codebooks, sizes = runs(mixtures.codebook[distinct[order]])
        self._groups = []
        for codebook, start, size in zip(codebooks, offsets_of(sizes), sizes, strict=False):
            own, rows = slice(*mixtures.starts[codebook : codebook + 2]), slice(start, start + size)
            forms = quadratic_forms(Gaussians(gaussians.means[own], gaussians.variances[own]))
            self._groups.append((rows, forms, mixtures.weights[distinct[order[rows]], : len(forms)]))

    def _by_state(self, frames: Array) -> Array:
        columns = np.ascontiguousarray(powers(frames).T)
        scores, best = np.empty((self._count, len(frames)), np.float32), np.empty(len(frames), np.float32)
        for rows, forms, weights in self._groups:
            densities = forms @ columns
            _below_best(densities, best)
            mixed = np.matmul(weights, np.exp(densities, out=densities), out=scores[rows])
            np.log(mixed, out=mixed)
            mixed += best
        return scores

    def scores(self, features: Array, scale: float) -> Array:
        result = np.empty((len(features), len(self._rows)), np.float32)
        for frames in spans(len(features), _FRAMES_AT_ONCE):
            _transposed(self._by_state(features[frames]), self._rows, float(scale), result[frames])
        return result


class DenseScorer:
    """Scores every frame against the given states."""

    def __init__(self, model: Streams, states: Array) -> None:
        self._model = model
        self._streams: list[_TiedScorer | UntiedScorer] = [
            (_TiedScorer if mixtures.tied else UntiedScorer)(mixtures, gaussians, states)
            for mixtures, gaussians in zip(model.mixtures, model.gaussians, strict=True)
        ]
        self._exponents = [None if (each.exponents == 1).all() else each.exponents[states] for each in model.mixtures]

    def __call__(self, features: Array, scale: float = 1.0) -> Array:
        """Return the scaled log-likelihoods as (frames, states) float32."""
        parts = zip(self._streams, split_streams(features, self._model.gaussians), self._exponents, strict=True)
        by_stream = (
            scorer.scores(part, scale) if exponents is None else scorer.scores(part, scale) * exponents
            for scorer, part, exponents in parts
        )
        return functools.reduce(operator.iadd, by_stream)

    def on_demand(self, features: Array, scale: float) -> TiledScores | Array:
        """Return scores that are computed as they are read, if the model allows that, and otherwise all of them."""
        scorer, *others = self._streams
        if others or self._exponents[0] is not None or not isinstance(scorer, UntiedScorer):
            return self(features, scale)
        return scorer.on_demand(split_streams(features, self._model.gaussians)[0], scale)


class _Pairs(NamedTuple):
    frames: Array  # (pairs,)
    states: Array  # (pairs,)
    weights: Array  # (pairs,) in the moments
    order: Array  # (pairs,) keeps each codebook, and in it each frame, together


class _Stream(NamedTuple):
    starts: Array  # (codebooks + 1,)
    codebooks: Array  # (states,)
    weights: Array  # (states, largest codebook)
    means: Array  # (gaussians, d)
    precisions: Array  # (gaussians, d)
    constants: Array  # (gaussians,)

    @classmethod
    def of(cls, mixtures: Mixtures, gaussians: Gaussians) -> _Stream:
        parameters = gaussians.means, 1 / gaussians.variances, log_normalisers(gaussians)
        return cls(mixtures.starts, mixtures.codebook, mixtures.weights, *parameters)


@kernel
def _mix(frames: Array, pairs: _Pairs, stream: _Stream, moments: MomentSums, scores: Array) -> None:
    """Score (frame, state) pairs. If `moments` has rows, it gets theirs."""
    pair_frames, pair_states, pair_weights, order = pairs
    starts, codebooks, weights, means, precisions, constants = stream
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
        if len(moments.sums):
            for m in range(size):
                if own_weights[m] * densities[m] > TINY_POSTERIOR * total:
                    posterior = np.float64(pair_weights[pair]) * own_weights[m] * densities[m] / total
                    add_moments(moments, first + m, frame, posterior)


def _mixed(stream: _Stream, features: Array, pairs: Sequence[Array], moments: MomentSums) -> Array:
    """Score the (frames, states, weights) `pairs` of a tied stream, whose frames ascend."""
    frames, states, weights = pairs
    small = np.uint16 if len(stream.starts) <= 1 << 16 else np.uint32  # 16 bits get a radix sort
    order = np.argsort(stream.codebooks.astype(small)[states], kind="stable")
    scores = np.empty(len(states), np.float32)
    _mix(features, _Pairs(frames.astype(np.int32), states.astype(np.int32), weights, order), stream, moments, scores)
    return scores


def accumulate_stream(
    mixtures: Mixtures, gaussians: Gaussians, features: Array, states: Array, weights: Array, moments: MomentSums
) -> None:
    """Add the moments of frames whose states and weights are given. `features` are as the Gaussians score them."""
    if mixtures.tied:
        _mixed(_Stream.of(mixtures, gaussians), features, (np.arange(len(states)), states, weights), moments)
    else:
        accumulate_untied(mixtures, gaussians, features, states, weights, moments)


class PairScorer:
    """Scores chosen (frame, state) pairs only, such as the cells of a lattice. Frames must ascend."""

    def __init__(self, model: Streams) -> None:
        self._model = model
        states = np.arange(len(model.mixtures[0].codebook))
        self._streams = [
            _Stream.of(mixtures, gaussians) if mixtures.tied else UntiedScorer(mixtures, gaussians, states)
            for mixtures, gaussians in zip(model.mixtures, model.gaussians, strict=True)
        ]

    def scores(self, features: Array, frames: Array, states: Array) -> Array:
        """Return the log-likelihood of each (frame, state) pair."""
        model, total = self._model, np.zeros(len(states), np.float32)
        parts = split_streams(features, model.gaussians)
        for mixtures, stream, part in zip(model.mixtures, self._streams, parts, strict=True):
            if isinstance(stream, UntiedScorer):
                scores = stream.on_demand(part, 1.0).at(frames, states)
            else:
                nothing = MomentSums(part, np.zeros((0, 0)), part[:0], part[:0])
                scores = _mixed(stream, part, (frames, states, total[:0]), nothing)
            total += scores * mixtures.exponents[states]
        return total
