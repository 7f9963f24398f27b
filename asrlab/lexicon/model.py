"""Pronunciation lexicons."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asrlab.text.normalise import END, START, UNKNOWN, fold
from asrlab.text.vocabulary_match import untagged

_NOT_WORDS = frozenset((START, END, UNKNOWN, "<eps>", "<sil>", "!sil"))
UNIT, LAST_UNIT = "\0unit", "\0last unit"
"""Before a single phone or token that is searched for by itself, as it stands. A pause may follow only a last one."""


class Pauses(NamedTuple):
    """A pronunciation's model of pauses (Chen et al., 2015), as in Kaldi's lexiconp_silprob.txt."""

    probability: float  # of a pause after it
    after_pause: float  # multiplies its probability where a pause comes before it
    after_word: float  # and this where none does


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0
    pauses: Pauses | None = None

    @property
    def is_unit(self) -> bool:
        return self.phones[0] in (UNIT, LAST_UNIT)


Pronunciations = tuple[Pronunciation, ...]


def is_word(word: str) -> bool:
    return fold(word) not in _NOT_WORDS


def _stored_pronunciation(phones: list[str], probability: float, pauses: list[float] | None = None) -> Pronunciation:
    return Pronunciation(tuple(phones), probability, Pauses(*pauses) if pauses else None)


class _StoredEntries(Mapping[str, Pronunciations]):
    """Entries as JSON has them. Each is converted when it is asked for, since a search reads few of a large lexicon."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._stored = stored

    def __getitem__(self, word: str) -> Pronunciations:
        return tuple([_stored_pronunciation(*stored) for stored in self._stored[word]])

    def __contains__(self, word: object) -> bool:
        return word in self._stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


@dataclass(frozen=True)
class Lexicon:
    """A word that is not there as spelt is matched in any letter case, and then without a tag such as +名詞."""

    entries: Mapping[str, Pronunciations]
    outputs: Mapping[str, str] = field(default_factory=dict)  # the `[output]` fields of HTK and Julius files
    readings: Mapping[str, Mapping[str, Pronunciations]] = field(
        default_factory=dict
    )  # by output, for a word with several

    @functools.cached_property
    def _cased(self) -> dict[str, str]:
        return {fold(word): word for word in self.entries if not word.islower()}

    def _key(self, word: str) -> str:
        if word in self.entries:
            return word
        if fold(word) in self.entries:
            return fold(word)
        plain = word if word.isascii() else fold(untagged(word))
        return self._cased.get(fold(word)) or (plain if plain in self.entries else word)

    def __contains__(self, word: str) -> bool:
        return self._key(word) in self.entries

    def __getitem__(self, word: str) -> Pronunciations:
        return self.entries[self._key(word)]

    def output(self, word: str) -> str:
        key = self._key(word)
        return self.outputs.get(key, word if fold(key) == fold(word) else untagged(word))

    def outputs_of(self, word: str) -> Iterable[str]:
        """Return the keys of `output_forms`, without the cost of converting the pronunciations."""
        return self.readings.get(self._key(word)) or [self.output(word)]

    def output_forms(self, word: str) -> Mapping[str, Pronunciations]:
        """Return the pronunciations of each output that the word can have."""
        return self.readings.get(self._key(word)) or {self.output(word): self[word]}

    def subset(self, words: Iterable[str]) -> Lexicon:
        kept = sorted(key for key in set(map(self._key, words)) if key in self.entries)
        return Lexicon(
            {word: self.entries[word] for word in kept},
            {word: self.outputs[word] for word in kept if word in self.outputs},
            {word: self.readings[word] for word in kept if word in self.readings},
        )

    def updated(self, other: Lexicon) -> Lexicon:
        """Return with the other's entries in place of its own for the same words."""
        unchanged = self.subset(self.entries.keys() - other.entries.keys())
        return Lexicon(
            {**unchanged.entries, **other.entries},
            {**unchanged.outputs, **other.outputs},
            {**unchanged.readings, **other.readings},
        )

    def to_json(self) -> list[Any]:
        entries = dict(self.entries)
        return [entries, self.outputs, self.readings] if self.readings else [entries, self.outputs]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Lexicon:
        readings = stored[2] if len(stored) > 2 else {}
        by_word = {word: dict(_StoredEntries(by_output)) for word, by_output in readings.items()}
        return cls(_StoredEntries(stored[0]), stored[1], by_word)


class SpokenLexicon:
    """Finds pronunciations by what the entries print, for words that come from a transcript."""

    def __init__(self, lexicon: Lexicon, normalise: Callable[[str], list[str]]) -> None:
        self._pronunciations: dict[tuple[str, ...], Pronunciations] = {}
        for word in lexicon.entries:
            for output, pronunciations in lexicon.output_forms(word).items():
                key = tuple(map(fold, normalise(output)))
                self._pronunciations[key] = (*self._pronunciations.get(key, ()), *pronunciations)
        self._longest = max(map(len, self._pronunciations), default=0)

    def pronounce(self, words: Sequence[str]) -> list[tuple[str, Pronunciations]] | None:
        """Return the entries that print just these words, or None if there are none."""
        folded = tuple(map(fold, words))
        best: dict[int, list[tuple[str, Pronunciations]]] = {0: []}
        for end in range(1, len(words) + 1):
            starts = [
                i
                for i in range(max(end - self._longest, 0), end)
                if i in best and folded[i:end] in self._pronunciations
            ]
            if starts:
                # Words that have entries of their own keep them, and with them the pauses between.
                start = starts[-1]
                best[end] = [*best[start], (" ".join(words[start:end]), self._pronunciations[folded[start:end]])]
        return best.get(len(words))
