"""What an adaptation scheme needs in order to decode."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.learner import Learner, ModelEstimate, NetworkRunner, Summary
from asrlab.asr.model import Model
from asrlab.lm.model import NgramModel

_T = TypeVar("_T")


class Request(NamedTuple):
    """Some speech to decode with one model."""

    model: Model
    speech: Speech
    bonus: Mapping[str, float] = {}  # added to the LM's log probability of these words


class Decoding(NetworkRunner, Protocol):
    """Decodes and aligns with any adapted model, in the workers and through the cache."""

    @property
    def language_model(self) -> NgramModel: ...

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]: ...

    def align(self, model: Model, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """Return the same words with the states that `model` gives them, or with none where that fails."""

    def update(
        self, learner: Learner, origin: Model, previous: Model, summary: Summary
    ) -> Callable[[float], ModelEstimate]:
        """Return what `learner.update` does."""

    def originals(self, speech: Speech) -> Mapping[str, str]:
        """Return what `find_originals` does."""

    def map(self, function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
        """Apply the function to the items side by side, and return the results in order."""
