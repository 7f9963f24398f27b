"""Emphasis for a list of terms. It sets floors on probabilities and not on counts, so it takes a finished LM too."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from asrlab.lm.adapt.interpolate import logprobs_on
from asrlab.lm.adapt.method import General
from asrlab.lm.model import NgramModel
from asrlab.lm.text import Text
from asrlab.lm.trie import Trie, union

_TERM_PROBABILITY = 1e-4  # about that of a language's thousandth word
_MOST_MASS = 0.1  # of all terms together
_MOST_CONTINUATION = 0.5
_LATER_WORD_SHARE = 0.03  # of a term's probability, for its later words alone: enough to keep them in the vocabulary


def favour_terms(lm: NgramModel, terms: Sequence[Sequence[str]]) -> NgramModel:
    """Return an LM in which each term, as a whole, is at least as likely as a fairly common word.

    A term's first word gets that probability. Each later word gets whatever keeps the product there.
    """
    lm = General.of_model(lm, Text.of(terms), "kneser-ney").model
    ids = {word: i for i, word in enumerate(lm.words)}
    target = math.log10(min(_TERM_PROBABILITY, _MOST_MASS / len(terms)))
    floors: list[dict[tuple[int, ...], float]] = [{} for _ in lm.trie.orders]

    def raise_to(gram: tuple[int, ...], logprob: float) -> None:
        floors[len(gram) - 1][gram] = max(floors[len(gram) - 1].get(gram, -math.inf), logprob)

    for term in terms:
        words = tuple(ids[word] for word in term)
        raise_to(words[:1], target)
        so_far = max(float(lm.logprobs[0][words[0]]), target)
        for end in range(2, len(words) + 1):
            raise_to(words[end - 1 : end], target + math.log10(_LATER_WORD_SHARE))
            if lm.order > 1:
                gram, floor = words[max(end - lm.order, 0) : end], min(target - so_far, math.log10(_MOST_CONTINUATION))
                raise_to(gram, floor)
                so_far += max(float(lm.score(np.array([gram]))[0]), floor)
    grams = [np.array(list(table), np.int32).reshape(-1, n) for n, table in enumerate(floors, 1)]
    trie, (places, _) = union([lm.trie, Trie.containing(lm.words, grams)])
    logprobs = [table.copy() for table in logprobs_on(trie, places, lm)]
    for table, order_grams, order_floors in zip(logprobs, grams, floors, strict=True):
        rows = trie.rows(order_grams)
        table[rows] = np.maximum(table[rows], list(order_floors.values()))
    return NgramModel.normalised(trie, logprobs, lm.closed)
