"""The arrays of a GMM. Tied-mixture, multi-stream and continuous models differ only in their shapes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from asrlab.core.arrays import Array, load_arrays, offsets_of, ranges, save_arrays
from asrlab.core.errors import InputError
from asrlab.core.migrations import require_known_format

VARIANCE_FLOOR = 1e-4
TINY_POSTERIOR = 1e-4  # of a Gaussian that gets no statistics from a frame
_GAUSSIANS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Mixtures:
    """How the states of one stream use its Gaussians. Adaptation leaves this alone."""

    starts: Array  # (codebooks + 1,) a codebook is a range of Gaussians
    codebook: Array  # (states,)
    weights: Array  # (states, largest codebook) float32, padded with zeros
    exponents: Array  # (states,) float32 stream weights

    @classmethod
    def of(
        cls, sizes: Sequence[int], codebook: Sequence[int], weights: Sequence[Array], exponents: Array | None = None
    ) -> Mixtures:
        padded = np.zeros((len(weights), max(sizes)), np.float32)
        for row, state_weights in zip(padded, weights, strict=True):
            row[: len(state_weights)] = state_weights
        if not (np.isfinite(padded).all() and padded.min() >= 0 and padded.max(axis=1).all()):
            raise ValueError("a state's mixture weights are not probabilities")
        powers = np.ones(len(weights)) if exponents is None else exponents
        return cls(offsets_of(np.array(sizes)), np.array(codebook, np.int64), padded, powers.astype(np.float32))

    @cached_property
    def tied(self) -> bool:
        return len(np.unique(self.codebook)) < len(self.codebook)

    @cached_property
    def sizes(self) -> Array:
        """The number of Gaussians that each state mixes, as (states,)."""
        return np.asarray(np.diff(self.starts)[self.codebook])

    def gaussians_of(self, states: Array) -> Array:
        return ranges(self.starts[self.codebook[states]], self.sizes[states])

    def weights_of(self, states: Array) -> Array:
        """Return the mixture weights, in the order of `gaussians_of`."""
        return np.asarray(self.weights[states][np.arange(self.weights.shape[1]) < self.sizes[states, None]])


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The part of one stream that adaptation changes."""

    means: Array  # (gaussians, dimension) float32
    variances: Array  # (gaussians, dimension) float32
    transform: Array | None = None  # (dimension, dimension + 1) [A b], applied to the features

    @classmethod
    def checked(cls, means: Array, variances: Array) -> Gaussians:
        if means.shape != variances.shape or not means.size or not np.isfinite([means, variances]).all():
            raise ValueError("the means and variances do not match, or are not numbers")
        if variances.min() <= 0:
            raise ValueError("a variance is not above 0")
        return cls(np.ascontiguousarray(means, np.float32), np.ascontiguousarray(variances, np.float32))

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])


def log_normalisers(gaussians: Gaussians) -> Array:
    ones = np.ones(gaussians.dimension, np.float32)
    return np.asarray(-0.5 * (np.log(gaussians.variances) @ ones + gaussians.dimension * math.log(2 * math.pi)))


def quadratic_forms(gaussians: Gaussians) -> Array:
    """Return (gaussians, 2 d + 1) rows whose product with [x, x * x, 1] is the log density."""
    scaled = gaussians.means / gaussians.variances
    offsets = log_normalisers(gaussians) - 0.5 * (scaled * gaussians.means).sum(axis=1, dtype=np.float64)
    return np.column_stack([scaled, -0.5 / gaussians.variances, offsets]).astype(np.float32)


def split_streams(features: Array, gaussians: Sequence[Gaussians], transformed: bool = True) -> list[Array]:
    """Return each stream's (frames, dimension) columns, after its feature transform."""
    ends = np.cumsum([stream.dimension for stream in gaussians])
    if features.shape[1] != ends[-1]:
        raise InputError(
            f"the features have {features.shape[1]} dimensions and the model has {ends[-1]}. "
            "Use the front-end options that the model was trained with."
        )
    parts = np.split(features, ends[:-1], axis=1)
    for i, stream in enumerate(gaussians):
        if transformed and stream.transform is not None:
            parts[i] = parts[i] @ stream.transform[:, :-1].T + stream.transform[:, -1]
    return [np.ascontiguousarray(part, np.float32) for part in parts]


class Streams(Protocol):
    """What likelihoods need of a model."""

    @property
    def mixtures(self) -> Sequence[Mixtures]: ...

    @property
    def gaussians(self) -> Sequence[Gaussians]: ...


def save_gaussians(path: Path, gaussians: Sequence[Gaussians]) -> None:
    arrays = {"format": np.array(_GAUSSIANS_FORMAT)}
    for i, stream in enumerate(gaussians):
        parts = {"means": stream.means, "variances": stream.variances, "transform": stream.transform}
        arrays |= {f"{name}{i}": array for name, array in parts.items() if array is not None}
    save_arrays(path, arrays)


def load_gaussians(path: Path) -> tuple[Gaussians, ...]:
    arrays = load_arrays(path)
    require_known_format(path, arrays["format"], _GAUSSIANS_FORMAT)
    streams = range(sum(name.startswith("means") for name in arrays))
    return tuple(Gaussians(arrays[f"means{i}"], arrays[f"variances{i}"], arrays.get(f"transform{i}")) for i in streams)
