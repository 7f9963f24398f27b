"""estimator=cache: the LM learns the bigrams of what a speaker was recognised to say."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrlab.asr.learner import AlignedSpeech, Learner, LearnerOptions, ModelEstimate, NetworkRunner
from asrlab.asr.lists.model import CachedSentences, ListModel
from asrlab.asr.model import Model
from asrlab.core.arrays import Array
from asrlab.core.errors import require

_BORDER = " "  # the start or the end of a sentence, which no word can be
_UNIGRAM_COUNT = 5.0  # so many occurrences of a history weigh as much as the words' own frequencies
_LEAST_COUNT = 1e-9  # what a subtraction leaves below this is rounding


class BigramCache:
    """P(w | h) = (1 - share) P_general(w | h) + share (c(h, w) + 5 f(w)) / (c(h) + 5), for relative frequencies f."""

    def __init__(self, sentences: Iterable[tuple[Sequence[str], float]], share: float) -> None:
        self._pairs, self._counts = defaultdict[tuple[str, str], float](float), defaultdict[str, float](float)
        for words, count in sentences:
            for pair in itertools.pairwise([_BORDER, *words, _BORDER]):
                self._pairs[pair] += count
                self._counts[pair[1]] += count  # each word is a history just as often
        self._total = sum(self._counts.values())
        self._share = share if self._total else 0.0

    def mixed(self, words: Sequence[str], logprobs: Array) -> float:
        """Return a sentence's natural log probability, given the general LM's for each word and for its end."""
        pairs, counts, prior = self._pairs.get, self._counts.get, _UNIGRAM_COUNT / (self._total or 1)
        cached = [
            (pairs(pair, 0.0) + prior * counts(pair[1], 0.0)) / (counts(pair[0], 0.0) + _UNIGRAM_COUNT)
            for pair in itertools.pairwise([_BORDER, *words, _BORDER])
        ]
        return float(np.log((1 - self._share) * np.exp(logprobs) + self._share * np.array(cached)).sum())


@dataclass(frozen=True)
class SentenceCounts:
    """Implements `Summary`."""

    counts: Mapping[str, float]

    def _with(self, other: SentenceCounts, sign: int) -> SentenceCounts:
        sums = {**self.counts, **{text: self.counts.get(text, 0.0) + sign * n for text, n in other.counts.items()}}
        return SentenceCounts({text: count for text, count in sums.items() if count > _LEAST_COUNT})

    def __add__(self, other: SentenceCounts) -> SentenceCounts:
        return self._with(other, 1)

    def __sub__(self, other: SentenceCounts) -> SentenceCounts:
        return self._with(other, -1)

    def __truediv__(self, divisor: float) -> SentenceCounts:
        return SentenceCounts({text: count / divisor for text, count in self.counts.items()})


@dataclass(frozen=True)
class _CacheLearner:
    model: ListModel
    options: Cache
    step_lengths: Sequence[float] = ()

    def accumulate(self, model: Any, utterances: Sequence[Any], runner: NetworkRunner) -> SentenceCounts:
        assert isinstance(utterances, AlignedSpeech)
        counts = defaultdict[str, float](float)
        for hypothesis in (each for _, each in utterances.utterances if each.words):
            counts[" ".join(hypothesis.words)] += float(np.mean(hypothesis.confidences or 1)) ** self.options.confidence
        return SentenceCounts(dict(counts))

    def update(self, origin: Any, previous: Any, summary: SentenceCounts) -> Callable[[float], ModelEstimate]:
        counts = (SentenceCounts(dict(origin.cache.counts)) + summary).counts  # after pooling, it has all speakers'
        model = origin.with_parameters(CachedSentences(self.options.share, tuple(sorted(counts.items()))))
        return lambda _: ModelEstimate(model)


@dataclass(frozen=True)
class Cache(LearnerOptions):
    share: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.share < 1, "estimator.share must be below 1.")

    def check(self, model: Model) -> None:
        require(
            isinstance(model, ListModel),
            "estimator=cache adapts the LM of an outside recogniser's lists. For asrlab's own, use the scheme cv_lm.",
        )

    def learner(self, model: ListModel) -> Learner:
        return _CacheLearner(model, self)
