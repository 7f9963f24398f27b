"""How often a model itself would produce each of its n-grams, and the backward model that follows from that."""

from __future__ import annotations

import numpy as np

from asrlab.arrays import Array
from asrlab.lm.model import IMPOSSIBLE, NgramModel, exp10, log10
from asrlab.lm.text import BOS, EOS
from asrlab.lm.trie import Trie

_ITERATIONS = 12


def marginals(model: NgramModel, iterations: int = _ITERATIONS) -> list[Array]:
    """For each order, the share of positions in endless generated text at which each n-gram ends.

    The chain rule over the lower orders would be cheaper, but Kneser-Ney's lower orders are not marginals.
    """
    trie = model.trie
    probability, weight = [exp10(t) for t in model.logprobs], [np.ones(1), *(exp10(t) for t in model.backoffs)]
    joint = [probability[0].copy(), *(np.zeros(trie.size(n)) for n in trie.orders[1:])]
    going_on = [trie.word(n) != EOS for n in trie.orders]
    for _ in range(iterations + model.order):
        joint[0][BOS] = joint[0][EOS] or 0.05
        history = [np.ones(1), *(table * mask for table, mask in zip(joint[:-1], going_on, strict=False))]
        history[0][0] = (joint[0] * going_on[0]).sum()
        # The weight with which each history's own table is consulted, from the longest histories down.
        consulted = list(history)
        for k in range(model.order - 1, 0, -1):
            change = np.bincount(trie.suffix(k), consulted[k] * weight[k] - history[k], trie.size(k - 1))
            consulted[k - 1] = np.maximum(history[k - 1] + change, 0)
        for n in reversed(trie.orders):
            table = consulted[n - 1][trie.history(n)] * probability[n - 1]
            if n < model.order:
                backed_off = (consulted[n] * weight[n])[trie.history(n + 1)] * probability[n - 1][trie.suffix(n + 1)]
                table += np.bincount(trie.suffix(n + 1), joint[n] - backed_off, len(table))
            joint[n - 1] = np.maximum(table, 0)
        total = joint[0].sum()
        joint = [table / total for table in joint]
    joint[0][BOS] = joint[0][EOS] or 0.05
    return joint


def backward(model: NgramModel) -> NgramModel:
    """The model of the same sentences read from the end, with the same n-grams reversed and `<s>`, `</s>` swapped."""
    trie, joint = model.trie, [np.maximum(table, 1e-30) for table in marginals(model)]
    swap = np.arange(len(model.words), dtype=np.int32)
    swap[[BOS, EOS]] = EOS, BOS
    grams = [swap[trie.grams(n)[:, ::-1]] for n in trie.orders]
    turned = Trie.containing(model.words, grams)
    logprobs = []
    for n in trie.orders:
        conditional = np.minimum(joint[n - 1] / joint[n - 2][trie.suffix(n)], 1) if n > 1 else joint[0]
        logprobs.append(np.empty(trie.size(n), np.float32))
        logprobs[-1][turned.rows(grams[n - 1])] = log10(conditional)
    # A word that only listed words may follow becomes one that only listed words may precede, and the reverse.
    ordinary = np.arange(len(swap)) > EOS
    logprobs[0][model.closed & ordinary] = logprobs[0][BOS] = IMPOSSIBLE
    return NgramModel.normalised(turned, logprobs, closed=(model.logprobs[0] <= IMPOSSIBLE) & ordinary)
