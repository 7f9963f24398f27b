"""What the pipeline knows of a model that must be told the language of the speech."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from asrlab.core.arrays import Array

# A strong accent passes for the speaker's first language. On the tuning speech, such odds reach 31 to 1.
_SURE, _SURE_ODDS = 0.6, 40.0


class LanguageEvidence(NamedTuple):
    """What a model hears in one utterance."""

    probabilities: Mapping[str, float]  # by the language's code
    changes: Sequence[int] = ()  # the frames at which the speech turns to another language


def language_of(probabilities: Mapping[str, float], usual: str, odds: float = _SURE_ODDS) -> str:
    """Return the `usual` language, unless the detector is sure of another."""
    best = max(probabilities, key=probabilities.__getitem__, default=usual)
    is_sure = probabilities.get(best, 0) > max(_SURE, odds * probabilities.get(usual, 0))
    return best if is_sure else usual


@runtime_checkable
class Multilingual(Protocol):
    """A model that must be told the language of the speech, and can detect it."""

    @property
    def language(self) -> str | None:
        """The code of the language that the user or the checkpoint gave. If it is None, it is detected."""

    def detect_language(self, features: Array, finds_changes: bool) -> LanguageEvidence:
        """Listen to one utterance. This runs in a worker."""

    def in_language(self, features: Array, language: str) -> Array:
        """Return an utterance's features, marked so that they are decoded in this language."""
