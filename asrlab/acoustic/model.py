"""The GMM-HMM type. Tied-mixture, multi-stream and continuous models differ only in the shapes of its arrays."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from asrlab.arrays import Array, load_arrays, offsets_of, ranges, save_arrays
from asrlab.errors import InputError

VARIANCE_FLOOR = 1e-4
_GAUSSIANS_FORMAT = 1


class Hmm(NamedTuple):
    """As in HTK, `transitions` is (n + 2, n + 2) for n emitting states: row 0 enters, and the last column leaves."""

    states: tuple[int, ...]
    transitions: tuple[tuple[float, ...], ...]


class Phonetics(Protocol):
    """Which HMM a phone gets in a context."""

    @property
    def phones(self) -> Sequence[str]:
        """The phones that a lexicon may use."""

    @property
    def silences(self) -> tuple[str, str, str]:
        """The marked phones for the start of an utterance, a pause, and the end."""

    def mark(self, phones: Sequence[str]) -> tuple[str, ...]:
        """A word's phones, with their position in it where the model depends on that."""

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        """For marked phones. None is the edge of the utterance."""


class FrontEnd(Protocol):
    """A frozen dataclass, so that its options go into the hash of the features."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def frame_seconds(self) -> float: ...

    def cepstra(self, samples: Array) -> Array:
        """(frames, coefficients) from samples on the 16-bit scale."""

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        """What the model sees, for all utterances of one speaker."""


def mark_positions(phones: Sequence[str]) -> tuple[str, ...]:
    """Kaldi's suffixes for the beginning, inside and end of a word, and for a word of a single phone."""
    if len(phones) == 1:
        return (f"{phones[0]}_S",)
    return (f"{phones[0]}_B", *(f"{phone}_I" for phone in phones[1:-1]), f"{phones[-1]}_E")


Context = tuple[str | None, str, str | None]


def contexts(words: Sequence[tuple[str, ...]], start: str, end: str) -> set[Context]:
    """Every context that these words' phones can meet, within and across words."""
    lasts, firsts = {word[-1] for word in words} | {start}, {word[0] for word in words} | {end}
    longer = [word for word in words if len(word) > 1]
    found: set[Context] = {triple for word in words for triple in zip(word, word[1:], word[2:], strict=False)}
    found.update((left, a, b) for a, b in {word[:2] for word in longer} for left in lasts)
    found.update((a, b, right) for a, b in {word[-2:] for word in longer} for right in firsts)
    found.update(itertools.product(lasts, {word[0] for word in words if len(word) == 1}, firsts))
    found.update((None, start, right) for right in (*firsts, None))
    found.update((left, end, None) for left in (*lasts, None))
    return found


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
        for row, own in zip(padded, weights, strict=True):
            row[: len(own)] = own
        if not (np.isfinite(padded).all() and padded.min() >= 0 and padded.max(axis=1).all()):
            raise ValueError("a state's mixture weights are not probabilities")
        powers = np.ones(len(weights)) if exponents is None else exponents
        return cls(offsets_of(np.array(sizes)), np.array(codebook, np.int64), padded, powers.astype(np.float32))

    @cached_property
    def tied(self) -> bool:
        return len(np.unique(self.codebook)) < len(self.codebook)

    @cached_property
    def sizes(self) -> Array:
        """(states,) how many Gaussians each state mixes."""
        return np.asarray(np.diff(self.starts)[self.codebook])

    def gaussians_of(self, states: Array) -> Array:
        return ranges(self.starts[self.codebook[states]], self.sizes[states])

    def weights_of(self, states: Array) -> Array:
        """In the order of `gaussians_of`."""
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


@dataclass(frozen=True, eq=False)
class GmmHmm:
    family: str  # the toolkit that it came from: sphinx, htk or kaldi
    mixtures: tuple[Mixtures, ...]
    gaussians: tuple[Gaussians, ...]
    state_phones: Array  # (states,) a number for the base phone; below 0 for silence and noise
    phonetics: Phonetics
    front_end: FrontEnd
    files: dict[str, Path] = field(default_factory=dict)  # what it was read from, by role
    option_files: tuple[Path, ...] = ()  # the other files that were read with it

    @property
    def dimension(self) -> int:
        return sum(stream.dimension for stream in self.gaussians)

    @property
    def silent(self) -> Array:
        return self.state_phones < 0

    def with_gaussians(self, gaussians: Sequence[Gaussians]) -> GmmHmm:
        return replace(self, gaussians=tuple(gaussians))

    def split(self, features: Array, transformed: bool = True) -> list[Array]:
        """Each stream's (frames, dimension) columns, after its feature transform."""
        if features.shape[1] != self.dimension:
            raise InputError(
                f"the features have {features.shape[1]} dimensions and the model has {self.dimension}. "
                "Use the front-end options that the model was trained with."
            )
        parts = np.split(features, np.cumsum([stream.dimension for stream in self.gaussians])[:-1], axis=1)
        for i, stream in enumerate(self.gaussians):
            if transformed and stream.transform is not None:
                parts[i] = parts[i] @ stream.transform[:, :-1].T + stream.transform[:, -1]
        return [np.ascontiguousarray(part, np.float32) for part in parts]

    def transformed(self, features: Array) -> Array:
        return np.hstack(self.split(features))


def save_gaussians(path: Path, gaussians: Sequence[Gaussians]) -> None:
    arrays = {"format": np.array(_GAUSSIANS_FORMAT)}
    for i, stream in enumerate(gaussians):
        parts = {"means": stream.means, "variances": stream.variances, "transform": stream.transform}
        arrays |= {f"{name}{i}": array for name, array in parts.items() if array is not None}
    save_arrays(path, arrays)


def load_gaussians(path: Path) -> tuple[Gaussians, ...]:
    arrays = load_arrays(path)
    if arrays["format"] != _GAUSSIANS_FORMAT:
        raise InputError(f"{path}: format {arrays['format']} comes from a later asrlab. Upgrade.")
    streams = range(sum(name.startswith("means") for name in arrays))
    return tuple(Gaussians(arrays[f"means{i}"], arrays[f"variances{i}"], arrays.get(f"transform{i}")) for i in streams)
