"""One spelling for a word: beside a finished language model, texts are spelt as that model spells."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from asrlab.text.normalise import END, START, UNKNOWN, Normaliser, fold

_MOST_MARKS = 3


def untagged(word: str) -> str:
    """Return a word without its tag: 今日 from 今日+名詞, as Julius's Japanese systems spell it."""
    return word[:1] + re.split("[+:]", word[1:], maxsplit=1)[0]


def are_tagged(words: Collection[str]) -> bool:
    joined = "".join(words)
    if 2 * (joined.count("+") + joined.count(":")) <= len(words):
        return False
    return 2 * sum("+" in word[1:-1] or ":" in word[1:-1] for word in words) > len(words)


def _trimmed(token: str) -> Iterator[str]:
    """Yield the token, then with more and more of the punctuation around it removed."""

    def marks(characters: str) -> int:
        commonest = characters[:_MOST_MARKS]
        return next((i for i, c in enumerate(commonest) if unicodedata.category(c)[0] != "P"), len(commonest))

    # A sign is part of its number.
    leading = 0 if token.lstrip("-.")[:1].isdigit() else marks(token)
    cuts = [(left, right) for left in range(leading + 1) for right in range(marks(token[::-1]) + 1)]
    for left, right in sorted(cuts, key=sum):
        if left + right < len(token):
            yield token[left : len(token) - right]


class _Index(NamedTuple):
    places: dict[str, int]
    folded: dict[str, str]
    untagged: dict[str, str]
    in_capitals: bool


@functools.lru_cache(maxsize=1)  # a text and its model ask for the same one
def _index(vocabulary: tuple[str, ...]) -> _Index:
    places = dict(zip(reversed(vocabulary), range(len(vocabulary), 0, -1), strict=True))
    for special in (UNKNOWN, START, END):
        places.pop(special, None)
    # Most words are their own folded form, and need no second table.
    unusual = [word for word in places if not (word.isascii() and word.islower())]
    folded = {fold(word): word for word in sorted(unusual, key=places.__getitem__, reverse=True)}
    plain = {}
    if are_tagged(places):
        plain = {fold(untagged(word)): word for word in reversed(vocabulary) if word in places}
    cased = [word for word in unusual if word.lower() != word.upper() and word[0] not in "<["]
    with_case = len(cased) + len(places) - len(unusual)
    return _Index(places, folded, plain, sum(word.isupper() for word in cased) > 0.9 * with_case)


class Speller:
    """Splits text into words as a `Normaliser` does, but a word that the vocabulary has keeps that spelling.

    So `the` becomes THE for a model in capitals, and `well-known` stays whole for a model that lists it.
    """

    def __init__(self, vocabulary: Sequence[str], normalise: Normaliser) -> None:
        """Index the vocabulary. Of spellings that differ only in case, a text's own wins, and else the first."""
        self.normalise = normalise
        self._places, self._folded, self._untagged, self._capitals = _index(tuple(vocabulary))
        self._known: dict[str, list[str]] = {}  # the words of each token that `__call__` has met

    def find(self, word: str) -> str | None:
        if word in self._places:
            return word
        folded = fold(word)
        spellings = [
            candidate
            for candidate in (folded, self._folded.get(folded))
            if candidate is not None and candidate in self._places
        ]
        return min(spellings, key=self._places.__getitem__) if spellings else self._untagged.get(folded)

    def spelt(self, word: str) -> str:
        """Return a normalised word as the vocabulary spells it, or would."""
        if listed := self.find(word):
            return listed
        follows = self._capitals and not self.normalise.keep_case and word not in (UNKNOWN, START, END)
        return word.upper() if follows and fold(word.upper()) == fold(word) else word

    def token(self, token: str) -> list[str]:
        words = self.normalise(token)
        undivided = [token] if self.normalise.keep_punctuation or not words else _trimmed(token)
        if listed := next(filter(None, map(self.find, undivided)), None):
            return [listed]
        return list(map(self.spelt, words))

    def __call__(self, text: str) -> list[str]:
        tokens, known = text.split(), self._known
        known |= {token: self.token(token) for token in tokens if token not in known}
        return [word for token in tokens for word in known[token]]
