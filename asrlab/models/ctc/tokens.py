"""The units of a CTC model: characters or subwords, which spell a word without a lexicon."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrlab.core.arrays import Array

_WORD_MARKS, _INNER_MARK = ("▁", "Ġ"), "##"


def _unicode_forms(word: str) -> list[str]:
    """Return the word as it is, with its accents apart, and last without the accents of Latin letters."""
    if word.isascii():
        return [word]
    decomposed = unicodedata.normalize("NFD", word)
    return [word, decomposed, re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", decomposed)]


@dataclass(frozen=True, eq=False)
class Tokens:
    pieces: tuple[str, ...]  # by output of the network; empty for the blank, the separator and whatever is not spoken
    blank: int
    separator: int | None = None  # stands between words, where their first token does not mark them
    split: Callable[[str], Sequence[int]] | None = None  # the tokenizer's own way, for subwords

    @cached_property
    def spoken(self) -> Array:
        return np.array([bool(spelling) for spelling in self.pieces])

    @cached_property
    def _mark(self) -> str:
        return next((m for m in (*_WORD_MARKS, _INNER_MARK) if any(p.startswith(m) for p in self.pieces)), "")

    @cached_property
    def begins_word(self) -> Array:
        """Where nothing marks words, as in Chinese, each token is one."""
        if self.separator is not None:
            return np.zeros(len(self.pieces), bool)
        marked = np.array([spelling.startswith(self._mark) for spelling in self.pieces])
        return np.asarray(self.spoken & (~marked if self._mark == _INNER_MARK else marked))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """The id of each token, under its own spelling and under the one that the normaliser gives to text."""
        numbers = {spelling: number for number, spelling in enumerate(self.pieces) if spelling}
        return {unicodedata.normalize("NFKC", spelling): number for spelling, number in numbers.items()} | numbers

    @cached_property
    def _cases(self) -> list[Callable[[str], str]]:
        letters = "".join(spelling.removeprefix(self._mark) for spelling in self.pieces)
        if letters.isupper():
            return [str.upper]
        return [str.lower] if letters == letters.lower() else [str.lower, str.capitalize, str.upper]

    def _longest_first(self, word: str) -> list[int]:
        inner = _INNER_MARK if self._mark == _INNER_MARK else ""
        rest, numbers = word if inner or self.separator is not None else self._mark + word, list[int]()
        while rest:
            prefix = inner if numbers else ""
            size = next((n for n in range(len(rest), 0, -1) if prefix + rest[:n] in self._numbers), 0)
            if not size:
                return []
            numbers.append(self._numbers[prefix + rest[:size]])
            rest = rest[size:]
        return numbers

    def _spell(self, word: str) -> list[int]:
        numbers = list(self.split(word)) if self.split else self._longest_first(word)
        return numbers if all(number < len(self.pieces) and self.pieces[number] for number in numbers) else []

    def spellings(self, word: str) -> list[tuple[int, ...]]:
        """Return a word's token sequences without the final separator, or none if a letter has no token.

        A hyphen or a stop without one is a space.
        """
        sequences = []
        for case in self._cases:
            numbers = next(filter(None, map(self._spell, _unicode_forms(case(word)))), [])
            if not numbers:
                parts = [self._spell(case(part)) for part in re.split(r"[-._]", word) if part]
                between = [] if self.separator is None else [self.separator]
                numbers = [n for part in parts for n in (*between, *part)][len(between) :] if all(parts) else []
            sequences.append(tuple(numbers))
        return list(dict.fromkeys(filter(None, sequences)))

    def emitted(self, states: Array) -> Array:
        """Return the frames at which a path emits a token."""
        return np.flatnonzero((states != self.blank) & np.append(True, states[1:] != states[:-1]))

    def text(self, states: Array) -> str:
        return "".join(self.pieces[state].removeprefix(self._mark) for state in states[self.emitted(states)])

    def word_starts(self, states: Array) -> Iterator[int]:
        """Yield the frames at which the words of a path begin."""
        fresh = True
        for frame in self.emitted(states).tolist():
            if self.spoken[states[frame]] and (fresh or self.begins_word[states[frame]]):
                yield frame
            fresh = states[frame] == self.separator or (fresh and not self.spoken[states[frame]])
