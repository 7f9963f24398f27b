"""Making a model smaller."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.estimate.marginals import marginals
from asrlab.lm.model import IMPOSSIBLE, NgramModel, exp10
from asrlab.lm.text import EOS


def _keep(model: NgramModel, wanted: Sequence[Array]) -> NgramModel:
    masks = model.trie.closure(wanted)
    return model if all(mask.all() for mask in masks) else model.subset(masks).renormalised()


def cut_off(model: NgramModel, counts: Counts, minimum: Sequence[float]) -> NgramModel:
    """Drop n-grams seen less often than `minimum`, which starts at bigrams; its last value serves the higher orders."""
    least = [0, *minimum, *[minimum[-1]] * model.order]
    return _keep(model, [table >= bound for table, bound in zip(counts.values, least, strict=False)])


def entropy_costs(model: NgramModel) -> list[Array]:
    """Return Stolcke's criterion: the relative rise in perplexity from removing each n-gram alone."""
    trie, joint = model.trie, marginals(model, iterations=3)
    costs = [np.full(len(model.words), np.inf)]
    for n in trie.orders[1:]:
        history = trie.history(n)
        probability, lower = exp10(model.logprobs[n - 1]), exp10(model.logprobs[n - 2])[trie.suffix(n)]
        spare = np.maximum(1 - np.bincount(history, probability, trie.size(n - 1)), 1e-12)[history]
        spare_below = np.maximum(1 - np.bincount(history, lower, trie.size(n - 1)), 1e-12)[history]
        weight = (spare + probability) / (spare_below + lower)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            change = probability * np.log(probability / (weight * lower)) + spare * np.log(spare / spare_below / weight)
            cost = np.expm1(joint[n - 2][history] * change)
        # An n-gram that backing off cannot give, as in a word network, always stays.
        costs.append(
            np.where((lower == 0) | (model.backoffs[n - 2][history] <= IMPOSSIBLE) | (probability == 0), np.inf, cost)
        )
    return costs


def prune(model: NgramModel, threshold: float = 0.0, max_ngrams: int | None = None) -> NgramModel:
    """Remove n-grams that cost less than `threshold`, and the cheapest beyond `max_ngrams` (unigrams not counted).

    The histories and suffixes that the rest need stay too.
    """
    surplus = sum(model.sizes[1:]) - max_ngrams if max_ngrams is not None else 0
    if threshold <= 0 and surplus <= 0:
        return model
    costs = entropy_costs(model)
    if surplus > 0:
        threshold = max(threshold, float(np.partition(np.concatenate(costs[1:]), surplus)[surplus]))
    return _keep(model, [cost >= threshold for cost in costs])


def commonest_words(model: NgramModel, size: int | None, among: Array | None = None) -> NgramModel:
    """Return a normalised model of the `size` likeliest words, of those marked in `among`."""
    keep = np.ones(len(model.words), bool) if among is None else among.copy()
    keep[: EOS + 1] = False
    if size is not None and keep.sum() > size:
        keep[np.argsort(np.where(keep, -marginals(model, iterations=1)[0], 1), kind="stable")[size:]] = False
    return model if keep[EOS + 1 :].all() else model.restricted(keep).renormalised()
