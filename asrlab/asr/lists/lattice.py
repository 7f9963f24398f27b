"""An outside recogniser's N best sentences as a lattice."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import RescoringLm
from asrlab.asr.lists.cache import BigramCache
from asrlab.asr.lists.model import CachedSentences
from asrlab.asr.lists.sentences import NBest, Sentence, SentenceWord, as_hypothesis, scores_of
from asrlab.core.arrays import Array
from asrlab.text.normalise import Normaliser

_PLAIN = Normaliser()


def matching_scale(lists: Iterable[tuple[Array, Array]]) -> float:
    """Return the factor that spreads an LM's scores within a list as widely as the recogniser's, in the median.

    Each list is given as those two kinds of scores. The factor needs no references.
    """
    spreads = [(own.std(), others.std()) for own, others in lists if own.std() > 0 and others.std() > 0]
    own, others = np.median(spreads, axis=0) if spreads else (1.0, 1.0)
    return float(f"{own / others:.3g}")


@functools.lru_cache(maxsize=1)
def _bigrams(lm: RescoringLm, cache: CachedSentences) -> BigramCache:
    return BigramCache(((lm.words(text), count) for text, count in cache.counts), cache.share)


@dataclass(frozen=True)
class SentenceList:
    """Implements `Lattice`. A sentence gets its score + scale * (weight * LM - penalty * words)."""

    sentences: NBest  # each with its score
    language: str | None = None
    cache: CachedSentences = field(default_factory=CachedSentences)
    lm: RescoringLm | None = None

    @classmethod
    def of(cls, sentences: NBest) -> SentenceList:
        """Make a list without repeats. Sentences that differ only in case or punctuation count as one."""
        distinct: dict[tuple[str, ...], Sentence] = {}
        for sentence, score in zip(sentences, scores_of(sentences), strict=True):
            distinct.setdefault(tuple(_PLAIN(sentence.text)), sentence._replace(score=score))
        return cls(list(distinct.values()) or [Sentence("", 0.0)])

    def with_lm(self, lm: RescoringLm) -> SentenceList:
        """Return the list with this LM's scores, unless it has no choice or the LM is for another language."""
        return (
            replace(self, lm=lm)
            if len(self.sentences) > 1 and lm.suits(self.language, self.sentences[0].text)
            else self
        )

    def with_bonus(self, bonus: Mapping[str, float]) -> SentenceList:
        raise NotImplementedError("the schemes of a list adapt its LM through `cache`")

    def narrowed(self, weights: Weights) -> SentenceList:
        return self

    @functools.cached_property
    def own_scores(self) -> Array:
        return np.array([sentence.score for sentence in self.sentences])

    @functools.cached_property
    def lm_scores(self) -> Array:
        """Each sentence's natural log probability and its number of words, as (sentences, 2)."""
        if self.lm is None:
            return np.zeros((len(self.sentences), 2))
        scored = self.lm.by_word(tuple(sentence.text for sentence in self.sentences))
        mixed = _bigrams(self.lm, self.cache).mixed if self.cache.counts else lambda _, logprobs: logprobs.sum()
        return np.array([(mixed(words, logprobs), len(words)) for words, logprobs in scored])

    def _totals(self, weights: Weights) -> Array:
        scale = self.lm.scale if self.lm else 0.0
        return np.asarray(self.own_scores + scale * self.lm_scores @ (weights.lm_weight, -weights.insertion_penalty))

    def _hypothesis(self, place: int) -> Hypothesis:
        return replace(as_hypothesis(self.sentences[place]), score=self.sentences[place].score)

    def best(self, weights: Weights) -> Hypothesis:
        if self.lm is None:
            return self._hypothesis(0)
        best = self._hypothesis(int(self._totals(weights).argmax()) if any(weights) else 0)
        return best.with_alternatives(without_lm=replace(self._hypothesis(0), states=()))

    def nbest(self, weights: Weights, count: int) -> list[tuple[Hypothesis, float]]:
        totals = self._totals(weights)
        order = np.argsort(-totals, kind="stable")[:count]
        likelihoods = np.exp(totals[order] - totals.max())
        return list(zip(map(self._hypothesis, order), (likelihoods / likelihoods.sum()).tolist(), strict=True))

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(self.sentences, default=float))

    @classmethod
    def load(cls, path: Path) -> SentenceList:
        stored: Sequence[tuple[str, float, list[tuple[str, float, float, float | None]]]] = json.loads(
            path.read_bytes()
        )
        return cls([Sentence(text, score, [SentenceWord(*word) for word in words]) for text, score, words in stored])
