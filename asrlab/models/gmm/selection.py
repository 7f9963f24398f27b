"""Gaussian selection: quick, approximate likelihoods of tied mixtures, which steer a search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, spans
from asrlab.models.gmm.gaussians import Streams, quadratic_forms, split_streams
from asrlab.models.gmm.likelihood import powers

_BEAM = np.float32(4)  # a Gaussian counts if its log density is this close to its codebook's best
_FRAMES_AT_ONCE = 192
_LEAST_SIZE = 32  # of a codebook in which selection pays
_LEAST_LIKELIHOOD = 1e-9  # of a state, against the best Gaussian
_LANES = 32  # rows of weights are padded to a multiple of this, so that the vector loop has no remainder


def suits_selection(model: Streams) -> bool:
    """Return whether all streams have the same large, shared codebooks, as phonetically tied mixtures do."""
    first = model.mixtures[0]
    return (
        first.tied
        and len({stream.dimension for stream in model.gaussians}) == 1
        and len(model.mixtures) <= 4  # or the product of their likelihoods could underflow
        and first.weights.shape[1] >= _LEAST_SIZE
        and all(
            np.array_equal(mixtures.starts, first.starts)
            and np.array_equal(mixtures.codebook, first.codebook)
            and (mixtures.exponents == 1).all()
            for mixtures in model.mixtures
        )
    )


class _Codebook(NamedTuple):
    forms: Array  # (streams, 2 d + 1, gaussians) whose product with [x, x * x, 1] is the log density
    weights: Array  # (streams, gaussians, padded states)
    columns: Array  # the columns of the result that its states fill
    places: Array  # the state of each of those columns, among this codebook's


@kernel
def _mix_selected(densities: Array, weights: Array, likelihoods: Array, offsets: Array) -> None:
    """Compute (frames, states) likelihoods from (streams, frames, gaussians) log densities.

    They lack a factor of exp(offset) at each frame.
    """
    streams, frames, gaussians = densities.shape
    selected, mixture = np.empty(gaussians + 1, np.int64), np.empty(weights.shape[2], np.float32)
    for t in range(frames):
        offsets[t] = 0
        for stream in range(streams):
            logs = densities[stream, t]
            best = logs[0]
            for m in range(gaussians):
                best = logs[m] if logs[m] > best else best
            count = 0
            for m in range(gaussians):
                selected[count] = m
                count += logs[m] > best - _BEAM
            for state in range(len(mixture)):
                mixture[state] = _LEAST_LIKELIHOOD
            for i in range(count):
                density, row = np.exp(logs[selected[i]] - best), weights[stream, selected[i]]
                for state in range(len(mixture)):
                    mixture[state] += density * row[state]
            for state in range(len(mixture)):
                likelihoods[t, state] = mixture[state] * (likelihoods[t, state] if stream else np.float32(1))
            offsets[t] += best


@kernel
def _fill_columns(logs: Array, offsets: Array, codebook: _Codebook, scale: np.float32, result: Array) -> None:
    for t in range(len(logs)):
        for i in range(len(codebook.columns)):
            result[t, codebook.columns[i]] = scale * (logs[t, codebook.places[i]] + offsets[t])


class SelectingScorer:
    """Scores every frame against the given states, from the best few Gaussians of each codebook."""

    def __init__(self, model: Streams, states: Array) -> None:
        self._model, self._column_count, self._codebooks = model, len(states), []
        forms, starts = np.stack([quadratic_forms(stream).T for stream in model.gaussians]), model.mixtures[0].starts
        codebook_of_column = model.mixtures[0].codebook[states]
        for number in np.unique(codebook_of_column):
            columns, first, end = np.flatnonzero(codebook_of_column == number), starts[number], starts[number + 1]
            distinct, places = np.unique(states[columns], return_inverse=True)
            weights = np.zeros((len(forms), end - first, len(distinct) + -len(distinct) % _LANES), np.float32)
            for stream, mixtures in enumerate(model.mixtures):
                weights[stream, :, : len(distinct)] = mixtures.weights[distinct, : end - first].T
            indices = columns.astype(np.uint32), places.astype(np.uint32)
            self._codebooks.append(_Codebook(forms[:, :, first:end].copy(), weights, *indices))

    def __call__(self, features: Array, scale: float = 1.0) -> Array:
        """Return the scaled log-likelihoods as (frames, states) float32."""
        streams = np.stack([powers(part) for part in split_streams(features, self._model.gaussians)])
        result = np.empty((len(features), self._column_count), np.float32)
        for frames in spans(len(features), _FRAMES_AT_ONCE):
            block = streams[:, frames]
            offsets = np.empty(block.shape[1], np.float32)
            for codebook in self._codebooks:
                likelihoods = np.empty((len(offsets), codebook.weights.shape[2]), np.float32)
                _mix_selected(block @ codebook.forms, codebook.weights, likelihoods, offsets)
                logs = np.log(likelihoods, out=likelihoods)
                _fill_columns(logs, offsets, codebook, np.float32(scale), result[frames])
        return result
