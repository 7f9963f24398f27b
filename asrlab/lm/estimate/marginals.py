"""How often a model itself would produce each of its n-grams."""

from __future__ import annotations

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.model import NgramModel, exp10, log10
from asrlab.lm.text import BOS, EOS

_ITERATIONS = 12


def marginals(model: NgramModel, iterations: int = _ITERATIONS) -> list[Array]:
    """Return, for each order, the share of positions in endless generated text at which each n-gram ends.

    The chain rule over the lower orders would be cheaper, but Kneser-Ney's lower orders are not marginals.
    """
    trie, top = model.trie, model.order
    probability, weight = [exp10(t) for t in model.logprobs], [np.ones(1), *(exp10(t) for t in model.backoffs)]
    if top == 1:
        joint = [probability[0] / probability[0].sum()]
        joint[0][BOS] = joint[0][EOS] or 0.05
        return joint
    from scipy.sparse import csc_array

    # The top order is by far the largest. All that the others need of it is what each n-gram has beyond backing off.
    excess = probability[-1] - weight[-1][trie.history(top)] * probability[-2][trie.suffix(top)]
    to_suffixes = csc_array((excess, trie.suffix(top), trie.children(top)), shape=(trie.size(top - 1),) * 2)
    joint = [probability[0].copy(), *(np.zeros(trie.size(n)) for n in trie.orders[1:-1])]
    going_on = [trie.word(n) != EOS for n in trie.orders[:-1]]
    for _ in range(iterations + top):
        joint[0][BOS] = joint[0][EOS] or 0.05
        history = [np.ones(1), *(table * mask for table, mask in zip(joint, going_on, strict=True))]
        history[0][0] = history[1].sum()
        # The weight with which each history's own table is consulted, from the longest histories down.
        consulted = list(history)
        for k in range(top - 1, 0, -1):
            change = np.bincount(trie.suffix(k), consulted[k] * weight[k] - history[k], trie.size(k - 1))
            consulted[k - 1] = np.maximum(history[k - 1] + change, 0)
        for n in reversed(trie.orders[:-1]):
            table = consulted[n - 1][trie.history(n)] * probability[n - 1]
            if n == top - 1:
                table += to_suffixes @ consulted[n]
            else:
                backed_off = (consulted[n] * weight[n])[trie.history(n + 1)] * probability[n - 1][trie.suffix(n + 1)]
                table += np.bincount(trie.suffix(n + 1), joint[n] - backed_off, len(table))
            joint[n - 1] = np.maximum(table, 0)
        total = joint[0].sum()
        joint = [table / total for table in joint]
    joint[0][BOS] = joint[0][EOS] or 0.05
    return [*joint, (consulted[-1] / total)[trie.history(top)] * probability[-1]]


def true_bigram(model: NgramModel, unigrams: Array) -> NgramModel:
    """Return the bigram model nearest to `model` that backs off to these log10 `unigrams`."""
    if model.order < 2:
        return model
    words, pairs = (np.maximum(table, 1e-30) for table in marginals(model)[:2])
    conditional = np.minimum(pairs / words[model.trie.history(2)], 1)
    return NgramModel.normalised(model.trie.truncated(2), [unigrams, log10(conditional)], model.closed)
