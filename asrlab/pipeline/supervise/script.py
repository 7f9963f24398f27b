"""A transcript as it is written and as it is spoken, word by word."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from asrlab.scoring.matching import spoken_for
from asrlab.text.normalise import Normaliser, fold
from asrlab.text.scripts import clauses, units
from asrlab.text.signs import read_out

_SENTENCE_END = re.compile(r"[.?!:。？！…][\"'”’»)」]*$")


def spoken_words(written: Sequence[str], normaliser: Normaliser) -> list[list[str]]:
    """Return the normalised words that are spoken for each written one."""
    return normaliser.by_word(list(map(read_out, written)) if normaliser.language.startswith("en") else written)


@dataclass(frozen=True)
class Script:
    written: Sequence[str]  # a word that a space follows ends in it
    spoken: Sequence[Sequence[str]]  # for each written word
    sentence_starts: Sequence[int]  # the written words that begin a sentence or a line

    @classmethod
    def of(cls, text: str, normaliser: Normaliser, by_letter: bool) -> Script:
        """Divide a text into words. `by_letter` makes one of each letter of a script without spaces."""
        written, starts = list[str](), []
        for line in text.splitlines():
            starts.append(len(written))
            for word in clauses(line):
                *others, last = units(word) if by_letter else [word]
                written += [*others, f"{last} "]
                if _SENTENCE_END.search(word):
                    starts.append(len(written))
        return cls(written, spoken_words([word.strip() for word in written], normaliser), starts)

    @property
    def words(self) -> list[str]:
        """The spoken words, folded for matching."""
        return [fold(word) for words in self.spoken for word in words]

    @property
    def owners(self) -> list[int]:
        """For each spoken word, the written word that it comes from."""
        return [i for i, words in enumerate(self.spoken) for _ in words]

    @property
    def borders(self) -> set[int]:
        """The spoken words that begin a sentence or a line, and the end."""
        firsts = [0, *itertools.accumulate(map(len, self.spoken))]
        return {firsts[-1], *(firsts[word] for word in self.sentence_starts)}

    def text(self, words: range) -> str:
        return "".join(self.written[words.start : words.stop]).rstrip()

    def with_heard(self, recognised: Sequence[str], can_say: Callable[[str], bool]) -> Script:
        """Give each word that cannot be pronounced the words that were recognised between its neighbours."""
        words = [word for words in self.spoken for word in words]
        unsayable = {word for word in set(words) if not can_say(word)}
        if not unsayable:
            return self
        unknown = {i for i, word in enumerate(words) if word in unsayable}
        heard = spoken_for(self.words, list(map(fold, recognised)), unknown)
        spoken: list[list[str]] = [[] for _ in self.written]
        for i, (owner, word) in enumerate(zip(self.owners, words, strict=True)):
            spoken[owner] += [recognised[place] for place in heard[i]] if i in heard else [word]
        return replace(self, spoken=spoken)
