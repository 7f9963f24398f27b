"""Context dependency and HMM topology: which HMM a phone gets between its neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol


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
        """Return a word's phones, with their position in it where the model depends on that."""

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        """Return the HMM of a position-marked phone in context. None is the edge of the utterance."""
