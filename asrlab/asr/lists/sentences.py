"""What an outside recogniser is given, and what it gives back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array

FRAME_SECONDS = 0.01


class SpeechSegment(NamedTuple):
    id: str
    samples: Array  # float32 from -1 to 1, in one channel
    sample_rate: int
    language: str | None  # a code such as "de", if the user gave one


class SentenceWord(NamedTuple):
    text: str
    start: float  # in seconds from the start of the segment
    end: float
    confidence: float | None = None


class Sentence(NamedTuple):
    text: str
    score: float | None = None  # on any scale, as long as higher is better
    words: Sequence[SentenceWord] = ()


NBest = Sequence[Sentence]
"""One segment's sentences. The first is the recogniser's own choice."""


def _letters(text: str) -> int:
    return sum(map(str.isalnum, text))


def _pieces_of(words: Sequence[str], pieces: Sequence[SentenceWord]) -> list[Sequence[SentenceWord]]:
    """Return the timed pieces that hold each word's letters, or nothing if the two spell different texts."""
    ends, piece_ends = (np.cumsum(list(map(_letters, texts))) for texts in (words, [piece.text for piece in pieces]))
    if not (len(ends) and len(piece_ends) and ends[-1] == piece_ends[-1]):
        return []
    lasts = np.searchsorted(piece_ends, ends)
    firsts = np.minimum(np.searchsorted(piece_ends, [0, *ends[:-1]], "right"), lasts)
    return [pieces[first : last + 1] for first, last in zip(firsts, lasts, strict=True)]


def as_hypothesis(sentence: Sentence) -> Hypothesis:
    """Return the sentence's words as they are written, with any times and confidences."""
    words = tuple(sentence.text.split())
    timed = _pieces_of(words, sentence.words) if sentence.words else []
    spans = tuple((round(parts[0].start / FRAME_SECONDS), round(parts[-1].end / FRAME_SECONDS)) for parts in timed)
    known = [[piece.confidence for piece in parts if piece.confidence is not None] for parts in timed]
    confidences = tuple(round(float(min(parts)), 4) for parts in known) if all(known) else ()
    # The schemes learn only from a hypothesis that has states, and here one state stands for the whole sentence.
    return Hypothesis(words, (0,), tuple((start, max(start, end)) for start, end in spans), confidences)


def scores_of(sentences: NBest) -> list[float]:
    """Return the sentences' scores. Where any lacks one, each gets minus the logarithm of its rank."""
    scores = [float(each.score) for each in sentences if each.score is not None and math.isfinite(each.score)]
    return scores if len(scores) == len(sentences) else [-math.log(rank) for rank in range(1, len(sentences) + 1)]


def in_turn(parts: Sequence[NBest]) -> NBest:
    """Return the list of consecutive stretches of speech: their best sentences, and each change of one of those."""
    parts = [part for part in parts if part]
    best = [part[0] for part in parts]
    changes = ([*best[:i], other, *best[i + 1 :]] for i, part in enumerate(parts) for other in part[1:])

    def joined(sentences: Sequence[Sentence]) -> Sentence:
        scores = [each.score for each in sentences if each.score is not None]
        words = list(itertools.chain.from_iterable(each.words for each in sentences))
        return Sentence(" ".join(each.text for each in sentences), sum(scores) if scores else None, words)

    return [joined(best), *sorted(map(joined, changes), key=lambda sentence: -(sentence.score or 0))]
