"""The two things that the loops know: one decodes, and one turns additive statistics into a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from asrlab.asr.engine import Hypothesis
from asrlab.asr.model import AcousticModel, Aligned
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lm.model import NgramModel

_T = TypeVar("_T")
Speech = Mapping[str, Array]
"""Features by utterance id. It holds no transcript, so nothing that takes it can see one."""
Hypotheses = Mapping[str, Hypothesis]


class Request(NamedTuple):
    model: AcousticModel
    speech: Speech
    bonus: Mapping[str, float] = {}  # added to the LM's log probability of these words


class Recogniser(Protocol):
    @property
    def language_model(self) -> NgramModel: ...

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]: ...

    def align(self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """The same words with the states that `model` gives them; with none where that fails."""

    def map(self, function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
        """Side by side, in order."""

    def traces(self, model: AcousticModel, aligned: Sequence[Aligned], wanted: Any) -> Iterable[Mapping[str, Array]]:
        """A `NetworkModel`'s, from the workers."""

    def losses(self, trials: Sequence[tuple[AcousticModel, Sequence[Aligned]]], wanted: Any) -> list[float]:
        """Likewise, for each utterance of each trial."""


class ModelEstimate(NamedTuple):
    model: AcousticModel
    notes: Sequence[str] = ()  # each continues "3 of 8 speakers had"


Solver = Callable[[Any], ModelEstimate]
"""From statistics."""


@dataclass(frozen=True)
class ModelEstimator(ABC):
    """Its fields are its options."""

    confidence: float = 0.0  # a word's frames weigh its confidence to this power
    silence_weight: float = 1.0

    brings_warping: ClassVar[bool] = False  # an estimator that is asked for by name is credited with its own gain alone

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(not isinstance(value, int | float) or value >= 0, f"estimator.{name} must not be negative.")

    @property
    def wanted(self) -> Any:
        """Tells the model which statistics to gather."""
        return None

    @property
    def learns_from_hypotheses(self) -> bool:
        return True

    def for_scheme(self, holds_out: bool) -> ModelEstimator:
        """`holds_out` says that no model of the scheme learns from its own guesses at the speech that it decodes."""
        return self

    def check(self, model: AcousticModel) -> None:  # noqa: B027
        """Refuse a kind of model that this cannot adapt, before any work starts."""

    @abstractmethod
    def solver(self, model: Any) -> Solver:
        """Do once whatever depends on the unadapted model alone."""

    def frame_weights(self, model: AcousticModel, hypothesis: Hypothesis) -> Array:
        weights = np.where(model.silent[list(hypothesis.states)], self.silence_weight, 1.0)
        for (start, end), confidence in zip(hypothesis.spans, hypothesis.confidences, strict=False):
            weights[start:end] *= confidence**self.confidence
        return weights


@dataclass(frozen=True)
class StepEstimator(ModelEstimator):
    """Its statistics give only a direction from the model that gathered them. Held-out speech decides how far to go."""

    @property
    @abstractmethod
    def step_lengths(self) -> Sequence[float]:
        """Those to choose from, ascending."""

    @abstractmethod
    def direction(self, statistics: Any) -> Any: ...

    @abstractmethod
    def moved(self, model: Any, direction: Any, length: float) -> AcousticModel: ...

    def solver(self, model: Any) -> Solver:
        length = next(filter(None, self.step_lengths), 0.0)
        return lambda statistics: ModelEstimate(self.moved(model, self.direction(statistics), length))
