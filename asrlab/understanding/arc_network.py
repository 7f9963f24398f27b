"""A small network that scores the arcs leaving a state, from features of the sentence and of the path so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from asrlab.core.arrays import Array, kernel, offsets_of, ranges, spans

_WIDTH, _BATCH_PAIRS = 256, 16
_RATE, _DROPPED_FEATURES, _DROPPED_UNITS = 4.5e-3, 0.15, 0.2
_SCALES = (0.03, 0.08, 0.03)  # of each layer's random start
# Enough epochs for at least the first number of updates, and for at most the second. Chosen on held-out ATIS pairs.
_UPDATES, _USUAL_EPOCHS, _MOST_EPOCHS = (800, 2800), 28, 150


class Examples(NamedTuple):
    """A step is one choice among the arcs that leave a state."""

    sentence_features: Any  # sparse (pairs, features)
    step_counts: Array  # (pairs,)
    step_features: Any  # sparse (steps, features)
    allowed: Array  # (steps, symbols) bool
    chosen: Array  # (steps,)


def indicator_rows(rows: Sequence[Sequence[int]], width: int) -> Any:
    columns = np.array([column for row in rows for column in row], np.int64)
    offsets = offsets_of(np.array([len(row) for row in rows], np.int64))
    return sparse.csr_array((np.ones(len(columns), np.float32), columns, offsets), shape=(len(rows), width))


def log_softmax(scores: Array, allowed: Array) -> Array:
    scores = np.where(allowed, scores, np.float32(-1e9))
    scores -= scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))


@dataclass(frozen=True, eq=False)
class ArcNetwork:
    """With s the sum of the sentence's feature vectors and p the path's: scores = relu(relu(s + p) H + b) O."""

    features: Array  # (features, width)
    hidden: Array  # (width + 1, width)
    output: Array  # (width, symbols)

    def scores(self, summed: Array) -> Array:
        return np.asarray(np.maximum(np.maximum(summed, 0) @ self.hidden[:-1] + self.hidden[-1], 0) @ self.output)

    def gradients(self, inputs: Any, owners: Array, allowed: Array, chosen: Array, kept: Array) -> list[Array]:
        """Return the gradients of the negative log likelihood.

        `inputs` has the sentences' rows, then the steps'; `kept` is dropout.
        """
        summed, sentences = inputs @ self.features, inputs.shape[0] - len(owners)
        first = np.maximum(summed[sentences:] + summed[owners], 0) * kept
        second = np.maximum(first @ self.hidden[:-1] + self.hidden[-1], 0)
        at_scores = np.exp(np.maximum(log_softmax(second @ self.output, allowed), -30)) * allowed
        at_scores[np.arange(len(chosen)), chosen] -= 1
        at_second = at_scores @ self.output.T * (second > 0)
        at_first = at_second @ self.hidden[:-1].T * (first > 0) * kept
        at_sentences = (owners == np.arange(sentences)[:, None]).astype(at_first.dtype) @ at_first
        at_hidden = np.vstack([first.T @ at_second, at_second.sum(axis=0)])
        return [inputs.T @ np.vstack([at_sentences, at_first]), at_hidden, second.T @ at_scores]


@kernel
def _descend(table: Array, squares: Array, visits: Array, gradient: Array, rows: Array, rate: np.float32) -> None:
    for i, row in enumerate(rows):
        visits[row] += 1
        share = np.float32(1 / min(visits[row], 200))
        weights, square, slope = table[row], squares[row], gradient[i]
        for j in range(len(slope)):
            square[j] += (slope[j] * slope[j] + np.float32(1e-8) - square[j]) * share
            weights[j] -= rate * slope[j] / np.sqrt(square[j])


def _dropout(count: int, share: float, random: np.random.Generator) -> Array:
    """Return so many factors, of which about `share` are 0, and whose mean is 1."""
    is_kept = random.bit_generator.random_raw(count // 8 + 1).view(np.uint8)[:count] >= round(256 * share)
    return np.asarray(is_kept * np.float32(1 / (1 - share)))


def _batch_inputs(features: Any, chosen: Array, random: np.random.Generator) -> tuple[Any, Array]:
    """Return some rows of the features after dropout, with only the columns that they use, and those columns."""
    sizes = features.indptr[chosen + 1] - features.indptr[chosen]
    indices = features.indices[ranges(features.indptr[chosen], sizes)]
    is_used = np.zeros(features.shape[1], bool)
    is_used[indices] = True
    columns, used = (np.cumsum(is_used) - 1)[indices], np.flatnonzero(is_used)
    values = _dropout(len(indices), _DROPPED_FEATURES, random)
    return sparse.csr_array((values, columns, offsets_of(sizes)), shape=(len(chosen), len(used))), used


def train_network(examples: Examples, seed: int) -> ArcNetwork:
    """Train by RMSProp with a falling rate. Only the feature rows that a batch uses are touched."""
    random = np.random.default_rng(seed)
    pairs, symbols = len(examples.step_counts), examples.allowed.shape[1]
    shapes = (examples.step_features.shape[1], _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH, symbols)
    weights = [scale * random.standard_normal(shape, np.float32) for shape, scale in zip(shapes, _SCALES, strict=True)]
    squares = [np.zeros(table.shape, np.float32) for table in weights]
    visits = [np.zeros(len(table), np.float32) for table in weights]
    first_steps, batches = offsets_of(examples.step_counts), spans(pairs, _BATCH_PAIRS)
    features = sparse.vstack([examples.sentence_features, examples.step_features], format="csr")
    fewest, most = (updates // len(batches) for updates in _UPDATES)
    epochs = min(max(min(_USUAL_EPOCHS, most), fewest, 5), _MOST_EPOCHS)
    for epoch in range(epochs):
        order = random.permutation(pairs)
        for number, batch in enumerate(order[part] for part in batches):
            steps = ranges(first_steps[batch], examples.step_counts[batch])
            inputs, rows = _batch_inputs(features, np.concatenate([batch, pairs + steps]), random)
            kept = _dropout(len(steps) * _WIDTH, _DROPPED_UNITS, random).reshape(-1, _WIDTH)
            owners = np.repeat(np.arange(len(batch)), examples.step_counts[batch])
            batch_gradients = ArcNetwork(weights[0][rows], *weights[1:]).gradients(
                inputs, owners, examples.allowed[steps], examples.chosen[steps], kept
            )
            rate = np.float32(_RATE * (1 - (epoch + number / len(batches)) / epochs))
            touched = rows, np.arange(_WIDTH + 1), np.arange(_WIDTH)
            for parts in zip(weights, squares, visits, batch_gradients, touched, strict=True):
                _descend(*parts, rate)
    return ArcNetwork(*weights)
