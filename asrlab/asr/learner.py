"""What the adaptation schemes know of an estimator: the base of the classes behind conf/estimator."""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.workspace.arrays import StoredArray
from asrlab.workspace.hashing import RESOURCE, digest


class Summary(Protocol):
    """Statistics of some speech. They add, so those of all folds but one are the total minus that fold's."""

    def __add__(self, other: Self) -> Self: ...

    def __sub__(self, other: Self) -> Self: ...

    def __truediv__(self, divisor: float) -> Self: ...


_S = TypeVar("_S", bound=Summary)


def total(summaries: Iterable[_S]) -> _S:
    return functools.reduce(operator.add, summaries)


class Aligned(NamedTuple):
    """An utterance to learn from."""

    features: Array  # (frames, dimension)
    states: Array  # as in `Hypothesis.states`
    weights: Array  # one for each of `states`


@dataclass(frozen=True)
class AlignedSpeech(Sequence[Aligned]):
    """Utterances to learn from, each of which is read when it is needed. A worker gets them without their model."""

    utterances: Sequence[tuple[Array | StoredArray, Hypothesis]]
    silence_weight: float
    confidence: float
    model: Model | None = field(default=None, metadata=RESOURCE)

    def __reduce__(self) -> tuple[Any, ...]:
        return AlignedSpeech, (self.utterances, self.silence_weight, self.confidence)

    def of(self, model: Model) -> AlignedSpeech:
        return replace(self, model=model)

    @property
    def frames(self) -> list[int]:
        return [len(features) for features, _ in self.utterances]

    @property
    def content_hash(self) -> str:
        parts = [(features, h.states, h.spans, h.confidences) for features, h in self.utterances]
        return digest(parts, self.silence_weight, self.confidence)

    def __len__(self) -> int:
        return len(self.utterances)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return replace(self, utterances=self.utterances[place])
        assert self.model is not None
        features, hypothesis = self.utterances[place]
        hypothesis = replace(hypothesis, states=tuple(hypothesis.states))
        weights = self.model.label_weights(hypothesis, self.silence_weight, self.confidence)
        return Aligned(np.asarray(features), np.array(hypothesis.states), weights)


class ModelEstimate(NamedTuple):
    model: Any
    notes: Sequence[str] = ()  # warnings; each continues "3 of 8 speakers had"
    figures: Mapping[str, float] | None = None  # a plug-in's own numbers, for the result


def mean_figures(figures: Iterable[Mapping[str, float] | None]) -> dict[str, float]:
    """Return the mean of each figure, over those that have it."""
    values: dict[str, list[float]] = {}
    for name, value in (pair for each in figures for pair in (each or {}).items()):
        values.setdefault(str(name), []).append(float(value))
    return {name: fmean(values[name]) for name in sorted(values)}


class NetworkRunner(Protocol):
    """Gathers statistics where the workers are. `options` are passed on to the model."""

    def gather(self, model: Model, utterances: Sequence[Aligned], options: Any) -> Summary:
        """Return `model.statistics` of these utterances, for a model that needs only arithmetic for that."""

    def statistics(self, model: Model, utterances: Sequence[Aligned], options: Any) -> Summary:
        """Return a network's statistics of these utterances, of which there is at least one."""

    def losses(self, trials: Sequence[tuple[Model, Sequence[Aligned]]], options: Any) -> list[float]:
        """Return `model.loss` of each utterance of each trial."""


class Learner(Protocol):
    """An estimator that is bound to an unadapted model. All speakers share it."""

    @property
    def model(self) -> Model: ...

    @property
    def options(self) -> LearnerOptions: ...

    @property
    def step_lengths(self) -> Sequence[float]:
        """The lengths that held-out speech chooses among, ascending. A closed-form estimate has none."""

    def accumulate(self, model: Any, utterances: Sequence[Aligned], runner: NetworkRunner) -> Summary:
        """Return the statistics of these utterances under `model`."""

    def update(self, origin: Any, previous: Any, summary: Any) -> Callable[[float], ModelEstimate]:
        """Return the next model for each step length.

        A closed-form estimate starts from `origin`, and a step goes on from `previous`.
        """


@dataclass(frozen=True)
class LearnerOptions(ABC):
    """An estimator. Its fields are its options."""

    confidence: float = 0.0  # a word's frames weigh its confidence to this power
    silence_weight: float = 1.0

    # Whether VTLN runs when adapt.vtln is not set. Only estimator=auto sets this,
    # so that the result of a named estimator does not include VTLN's gain.
    vtln_by_default: ClassVar[bool] = False
    # Whether MAP follows it for transcribed speech, and cv_map is among the default schemes.
    map_by_default: ClassVar[bool] = False
    # Whether it leaves the model itself alone, so that one export can serve all speakers.
    adapts_features_only: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(not isinstance(value, int | float) or value >= 0, f"estimator.{name} must not be negative.")

    @property
    def wanted(self) -> Any:
        """The options that tell the model which statistics to gather."""
        return None

    @property
    def learns_from_hypotheses(self) -> bool:
        return True

    def for_scheme(self, with_map: bool) -> LearnerOptions:
        """Return the estimator for a scheme, which may ask for MAP after it."""
        require(not with_map, "the scheme cv_map needs MLLR as its estimator. Use the scheme cv, or estimator=mllr.")
        return self

    def check(self, model: Model) -> None:  # noqa: B027
        """Refuse a kind of model that this cannot adapt, before any work starts."""

    @abstractmethod
    def learner(self, model: Any) -> Learner: ...
