"""What the loops, the recogniser and the stages know of an acoustic model."""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from asrlab.core.arrays import Array
from asrlab.models.ctc.tokens import Tokens


class Hmm(NamedTuple):
    """As in HTK, `transitions` is (n + 2, n + 2) for n emitting states: row 0 enters, and the last column leaves."""

    states: tuple[int, ...]
    transitions: tuple[tuple[float, ...], ...]


class Phonetics(Protocol):
    """How words become units: which HMM a phone gets in a context."""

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


@runtime_checkable
class TakesKaldiFeatures(Protocol):
    """A front end for which feats.scp can stand in for `cepstra`."""

    def features_by(self, statistics: Array, cepstra: Array) -> Array:
        """One utterance, normalised by an entry of cmvn.scp."""


@runtime_checkable
class WarpsFrequencies(Protocol):
    """A front end that can normalise the length of a vocal tract."""

    @property
    def is_warped(self) -> bool: ...

    def warped(self, factor: float) -> FrontEnd:
        """It gives as many frames."""


class Additive(Protocol):
    """Statistics add, so those of all folds but one are the total minus that fold. An array will do."""

    def __add__(self, other: Self) -> Self: ...

    def __sub__(self, other: Self) -> Self: ...

    def __truediv__(self, divisor: float) -> Self: ...


_A = TypeVar("_A", bound=Additive)


def total(parts: Iterable[_A]) -> _A:
    return functools.reduce(operator.add, parts)


class Aligned(NamedTuple):
    """An utterance to learn from."""

    features: Array  # (frames, dimension)
    states: Array  # (frames,) -1 where it is not known
    weights: Array  # (frames,)


class SearchDefaults(NamedTuple):
    """For Kaldi's decoder, where the user sets none. These are the values of Kaldi's recipes."""

    lm_weight: float = 12.0
    insertion_penalty: float = 0.0
    beam: float = 13.0
    pause_probability: float = 0.5
    favoured_states: float = 1.0


Scorer = Callable[[Array, float], Array]
"""From features and a scale, (frames, states) scaled log-likelihoods."""
CellScorer = Callable[[Array, Array, Array], Array]
"""From features, ascending frames and a state for each, the log-likelihood of each such cell."""


class AcousticModel(ABC):
    """Immutable: adaptation makes new models. It is pickled once for each worker, and after that only `parameters`."""

    family: str  # decoders list the families that they take
    front_end: FrontEnd
    phonetics: Phonetics | Tokens
    state_phones: Array  # (states,) a number for the base phone; below 0 for silence and noise
    files: Mapping[str, Path]  # what it was read from, by role
    option_files: tuple[Path, ...] = ()  # the other files that were read with it
    revision: str | None = None  # of a checkpoint from a hub
    is_speaker_adaptive: ClassVar[bool] = False  # trained for adapted speech, with another model for the first pass

    @property
    def silent(self) -> Array:
        return self.state_phones < 0

    @property
    def identity(self) -> Sequence[Any]:
        """All that the unadapted model's scores and graphs depend on, for the keys of stages."""
        units = self.front_end if isinstance(self.phonetics, Tokens) else self.phonetics.silences
        return self.files, units, type(self)

    @property
    def search_defaults(self) -> SearchDefaults:
        return SearchDefaults()

    @property
    @abstractmethod
    def parameters(self) -> Any:
        """What adaptation changes: arrays, or tuples and dataclasses of them."""

    @abstractmethod
    def with_parameters(self, parameters: Any) -> Self: ...

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write the parameters, with a format version, as an .npz file."""

    @abstractmethod
    def restored(self, path: Path) -> Self:
        """With the parameters that `save` wrote."""

    @abstractmethod
    def scorer(self, states: Array) -> Scorer:
        """Its result has a column for each of `states`, which may repeat."""

    def cell_scorer(self) -> CellScorer:
        """For searches within lattices. Override it where chosen cells cost less than all."""
        everything = self.scorer(np.arange(len(self.state_phones)))
        return lambda features, frames, states: np.asarray(everything(features, 1.0)[frames, states])

    @abstractmethod
    def statistics(self, aligned: Iterable[Aligned], wanted: Any) -> Additive:
        """Of no utterances too. `wanted` is the estimator's own word on what to gather."""

    def check_features(self, features: Array) -> None:  # noqa: B027
        """Refuse features that cannot be this model's."""

    def check_words(self, words: Callable[[], Sequence[tuple[str, ...]]]) -> None:  # noqa: B027
        """Refuse or note pronunciations that the model has no proper units for. `words` gives the lexicon's."""


class NetworkModel(AcousticModel):
    """A model whose scores are log posteriors from a network.

    All its scores cost the same as a few, so lattices save nothing. Its statistics cost as much as a search, so workers
    gather them.
    """

    @abstractmethod
    def trace(self, aligned: Aligned, wanted: Any) -> dict[str, Array]:
        """The costly part of one utterance's statistics."""

    @abstractmethod
    def summed(self, traces: Iterable[Mapping[str, Array]], wanted: Any) -> Additive: ...

    def statistics(self, aligned: Iterable[Aligned], wanted: Any) -> Additive:
        return self.summed((self.trace(own, wanted) for own in aligned), wanted)

    @abstractmethod
    def loss(self, aligned: Aligned, wanted: Any) -> float:
        """What a step from these statistics is meant to lower."""
