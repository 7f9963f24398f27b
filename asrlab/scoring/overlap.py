"""Test sentences that a system has seen before, exactly or nearly."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrlab.lm.text import EOS, UNK, Text
from asrlab.scoring.alignment import Alignment
from asrlab.scoring.wer import Scoring

NEAR = 2
"""Word edits."""
NEW = NEAR + 1


_LEAST_QUOTED_WORDS = 5  # a shorter sentence turns up inside a long reference by chance


Passage = tuple[int, int]
"""A reference's first word of some, and the word after their last."""


@dataclass(frozen=True)
class Repeated:
    """The test sentences that a training text holds, exactly or nearly, and the passages of longer ones."""

    sentences: Collection[str] = ()
    passages: Mapping[str, Sequence[Passage]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sentences or self.passages)

    @classmethod
    def union(cls, parts: Iterable[Repeated]) -> Repeated:
        sentences: set[str] = set()
        passages: dict[str, list[Passage]] = {}
        for part in parts:
            sentences.update(part.sentences)
            for key, spans in part.passages.items():
                passages[key] = sorted({*passages.get(key, ()), *spans})
        return cls(sentences, passages)

    def touches(self, key: str) -> bool:
        return key in self.sentences or key in self.passages

    def new_part(self, key: str, alignment: Alignment, reference: Sequence[str], scoring: Scoring) -> Alignment:
        """Return an utterance's alignment without its repeated passages. An insertion goes with the word after it."""
        if key not in self.passages:
            return alignment
        starts = [0, *itertools.accumulate(len(scoring.units([word])) for word in scoring.words(reference))]
        last = len(starts) - 1
        held = {
            unit
            for start, stop in self.passages[key]
            for unit in range(starts[min(start, last)], starts[min(stop, last)])
        }
        places = itertools.accumulate((word is not None for word, _ in alignment), initial=0)
        return [pair for pair, place in zip(alignment, places, strict=False) if place not in held]


def quoted_passages(tested: Sequence[Sequence[str]], seen: Text) -> list[list[Passage]]:
    """For each tested reference, find the runs of its words that are whole sentences of `seen`.

    This finds the sentences inside a whole recording's reference. Short ones count only beside one that counts.
    """
    test = Text.of(tested)
    seen = seen.over(test.words)
    strange = np.add.reduceat(seen.ids == UNK, seen.offsets[:-1], dtype=np.int32) if len(seen) else np.zeros(0)
    sentences = {
        tuple(seen.ids[seen.offsets[i] + 1 : seen.offsets[i + 1] - 1].tolist()) for i in np.flatnonzero(strange == 0)
    }
    lengths: dict[int, set[int]] = {}
    for sentence in sentences:
        if sentence:
            lengths.setdefault(sentence[0], set()).add(len(sentence))
    number = {word: i for i, word in enumerate(test.words)}

    def passages(words: Sequence[str]) -> list[Passage]:
        ids = tuple(number[word] for word in words)
        places = [
            (i, i + n) for i, first in enumerate(ids) for n in lengths.get(first, ()) if ids[i : i + n] in sentences
        ]
        quoted = np.zeros(len(ids) + 1, bool)
        for start, end in sorted(places, key=lambda place: place[0] - place[1]):
            if end <= len(ids) and (end - start >= _LEAST_QUOTED_WORDS or quoted[start - 1] or quoted[end]):
                quoted[start:end] = True
        edges = np.flatnonzero(np.diff(quoted, prepend=False)).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))

    return list(map(passages, tested))


def edits_to_nearest(tested: Sequence[Sequence[str]], seen: Text) -> list[int]:
    """Return each tested sentence's distance to `seen`, from 0 to `NEAR`, or `NEW`.

    Sentences that share no word are never near.
    """
    test = Text.of(tested)
    seen = seen.over(test.words)
    strange = np.add.reduceat(seen.ids == UNK, seen.offsets[:-1], dtype=np.int32) if len(seen) else np.zeros(0)
    by_length: dict[int, set[tuple[int, ...]]] = {}
    for i in np.flatnonzero(strange <= NEAR):
        ids = tuple(seen.ids[seen.offsets[i] + 1 : seen.offsets[i + 1] - 1].tolist())
        by_length.setdefault(len(ids), set()).add(ids)
    number = {word: i for i, word in enumerate(test.words) if i > EOS}

    def edits(words: Sequence[str]) -> int:
        ids, least = tuple(number.get(word, -1) for word in words), NEW
        for length in range(max(len(ids) - NEAR, 1), len(ids) + NEAR + 1) if ids else ():
            most = min(NEAR, max(length, len(ids)) - 1)
            closest = process.extractOne(ids, by_length.get(length, ()), scorer=Levenshtein.distance, score_cutoff=most)
            least = min(least, int(closest[1])) if closest else least
        return least

    return list(map(edits, tested))
