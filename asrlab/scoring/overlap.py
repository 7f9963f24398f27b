"""Test sentences that a system has seen before, exactly or nearly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrlab.lm.text import EOS, UNK, Text

NEAR = 2
"""Word edits."""
NEW = NEAR + 1


_LEAST_QUOTED_WORDS = 5  # a shorter sentence turns up inside a long reference by chance


def quoted_words(tested: Sequence[Sequence[str]], seen: Text) -> list[int]:
    """For each tested reference, count its words that lie in whole sentences of `seen`.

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
        lengths.setdefault(sentence[0], set()).add(len(sentence))
    number = {word: i for i, word in enumerate(test.words)}

    def count(words: Sequence[str]) -> int:
        ids = tuple(number[word] for word in words)
        places = [
            (i, i + n) for i, first in enumerate(ids) for n in lengths.get(first, ()) if ids[i : i + n] in sentences
        ]
        quoted = np.zeros(len(ids) + 1, bool)
        for start, end in sorted(places, key=lambda place: place[0] - place[1]):
            if end <= len(ids) and (end - start >= _LEAST_QUOTED_WORDS or quoted[start - 1] or quoted[end]):
                quoted[start:end] = True
        return int(quoted.sum())

    return list(map(count, tested))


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
