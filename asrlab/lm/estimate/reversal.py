"""The backward model that gives each reversed sentence the very probability that a model gives the sentence.

A back-off model is an automaton whose states are its n-grams. Let M(g) be how often endless generated text visits state
g, directly or by backing off. Reversing each arc by Bayes' rule over M gives a back-off model with the same n-grams:

    P'(w1 | w2 ... wn) = M(w1 ... wn) backoff(w1 ... wn) / M(w2 ... wn)
    backoff'(w1 ... wn) = M(w1 ... wn-1) P(wn | w1 ... wn-1) / M(w1 ... wn)

Along a sentence the Ms cancel, so it is exact whatever their values. They only decide whether each history sums to 1.
"""

from __future__ import annotations

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.model import IMPOSSIBLE, NgramModel, exp10, log10
from asrlab.lm.text import BOS, EOS

_ITERATIONS = 20
_LEAST = 1e-30


def _visits(model: NgramModel, probability: list[Array], backoff: list[Array]) -> list[Array]:
    """Return the module's quantity M for each order from 0."""
    trie = model.trie
    visits = [np.ones(1), *(np.zeros(trie.size(n)) for n in trie.orders)]
    opens = [np.zeros(1, bool), np.arange(len(model.words)) == BOS]
    for n in trie.orders[1:]:
        opens.append(opens[n - 1][trie.history(n)])
    for n in trie.orders:
        visits[n] = visits[n - 1][trie.history(n)] * probability[n]
    for _ in range(_ITERATIONS):
        visits[1][BOS] = visits[1][EOS] or 0.05
        for n in reversed(trie.orders):
            reaching = visits[n - 1][trie.history(n)]
            arriving: Array = np.zeros(trie.size(n))
            if n < model.order:
                # A longer history that lists the word goes to the longer state, and comes here only by backing off.
                diverted = np.bincount(trie.suffix(n + 1), (visits[n] * backoff[n])[trie.history(n + 1)], trie.size(n))
                reaching = np.maximum(reaching - diverted, 0)
                arriving = np.bincount(trie.suffix(n + 1), visits[n + 1] * backoff[n + 1], trie.size(n))
            visits[n] = np.maximum(reaching * probability[n] + arriving, _LEAST)
        visits[1][BOS] = visits[1][EOS]
        visits[0][0] = np.delete(visits[1] * backoff[1], EOS).sum()
        visits = [visit / visits[1].sum() for visit in visits]
        for n in trie.orders[1:]:  # nothing backs off to the start of a sentence
            visits[n][opens[n]] = np.maximum(visits[n - 1][trie.history(n)] * probability[n], _LEAST)[opens[n]]
    return visits


def backward(model: NgramModel) -> NgramModel:
    """Return the model of reversed sentences: the same n-grams reversed, with `<s>` and `</s>` swapped."""
    trie = model.trie
    probability = [np.ones(1), *map(exp10, model.logprobs)]
    weights = [*map(exp10, model.backoffs), np.ones(trie.size(model.order))]
    backoff = [np.ones(1), *(np.where(trie.word(n) == EOS, 1, weights[n - 1]) for n in trie.orders)]
    visits = _visits(model, probability, backoff)
    swap = np.arange(len(model.words), dtype=np.int32)
    swap[[BOS, EOS]] = EOS, BOS
    grams, logprobs, backoffs = [], [], []
    for n in trie.orders:
        grams.append(swap[trie.grams(n)[:, ::-1]])
        entering = visits[n - 1][trie.history(n)] * probability[n]
        leaving = entering if n == model.order and n > 1 else visits[n] * backoff[n]
        logprobs.append(log10(leaving / visits[n - 1][trie.suffix(n)]))
        backoffs.append(np.where(grams[-1][:, -1] == EOS, 0, log10(entering / visits[n])))
    # A word that the model cannot give at all must stay so.
    logprobs[0][visits[1] < _LEAST * 1e6] = IMPOSSIBLE
    return NgramModel.from_grams(model.words, grams, logprobs, backoffs)
