"""The alternatives that a search keeps, so that other weights, LMs and models need no new search."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.core.arrays import Array
from asrlab.lm.copies import has_copies, score_with_copies
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, UNK
from asrlab.text.normalise import Normaliser
from asrlab.text.vocabulary_match import Speller

_UNKNOWN_LOGPROB = -7.0  # log10, about that of a large LM's rarest words
_ENGLISH = {"the", "and", "to", "of", "that", "you", "it"}  # an English LM has most of them among its commonest words
_COMMONEST = 50
_KEPT_LISTS = 2000


class RescoringLm:
    """An n-gram model with the normaliser that made its training text, so that it can score written sentences."""

    def __init__(self, ngrams: NgramModel, normaliser: Normaliser, scale: float = 1.0) -> None:
        self.scale = scale  # of its log probabilities against an outside recogniser's scores
        self.by_word = lru_cache(maxsize=_KEPT_LISTS)(self._by_word)
        self.ngrams = ngrams
        self._normaliser = normaliser

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.ngrams.likeliest_first, self._normaliser)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: i for i, word in enumerate(self.ngrams.words)}

    def words(self, text: str) -> list[str]:
        """Return a sentence's words as the LM spells them."""
        return self._speller(self._normaliser.with_numbers(text))

    @cached_property
    def _is_english(self) -> bool:
        return len(_ENGLISH & {word.lower() for word in self.ngrams.likeliest_first[:_COMMONEST]}) > len(_ENGLISH) / 2

    def suits(self, language: str | None, text: str) -> bool:
        """Return whether the LM may judge this sentence. One for another language would judge by chance."""
        if self._is_english and language:
            return language == "en"
        words = self.words(text)
        return 2 * sum(word in self._ids for word in words) >= len(words)

    def _by_word(self, texts: Sequence[str]) -> list[tuple[list[str], Array]]:
        """Return each sentence's words, and the natural log probability of each word and of its end."""
        sentences, known = list(map(self.words, texts)), self._ids.get
        ids = np.array([i for words in sentences for i in (BOS, *(known(word, UNK) for word in words), EOS)], np.int32)
        logprobs = score_with_copies(self.ngrams, ids) if has_copies(self.ngrams) else self.ngrams.score_text(ids)
        logprobs = np.where(ids == UNK, _UNKNOWN_LOGPROB, np.maximum(logprobs, 2 * _UNKNOWN_LOGPROB)) * math.log(10)
        ends = itertools.accumulate(len(words) + 2 for words in sentences)
        return [(words, logprobs[end - len(words) - 1 : end]) for words, end in zip(sentences, ends, strict=True)]

    def score(self, text: str) -> float:
        """Return the natural log of a sentence's probability."""
        ((_, logprobs),) = self._by_word([text])
        return float(logprobs.sum())


class Lattice(Protocol):
    """One utterance's alternatives with their acoustic scores: a state lattice, or an N-best list."""

    def best(self, weights: Weights) -> Hypothesis: ...

    def nbest(self, weights: Weights, count: int) -> list[tuple[Hypothesis, float]]:
        """Return the best different sentences, each with its posterior among them."""

    def with_lm(self, lm: RescoringLm) -> Lattice:
        """Return the lattice with this LM's scores in place of those that it was made with."""

    def with_bonus(self, bonus: Mapping[str, float]) -> Lattice:
        """Return the lattice with `bonus` added to the LM's natural log probability of each listed word."""

    def narrowed(self, weights: Weights) -> Lattice:
        """Return a lattice that is quick to search many times, with weights near these."""

    def save(self, path: Path) -> None: ...
