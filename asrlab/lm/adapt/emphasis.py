"""Emphasis: multiply the general text's own counts of the n-grams that make up stock phrases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.estimate.smoothing import discounted
from asrlab.lm.text import BOS, ids_in
from asrlab.lm.trie import Trie


def _phrase_grams(trie: Trie, phrases: Iterable[Sequence[str]]) -> list[Array]:
    """Return, for each order, (count, n) the phrases' first words; at the highest, all n-grams inside them."""
    distinct = sorted(set(map(tuple, phrases)))
    flat = iter(ids_in(trie.words, (word for phrase in distinct for word in phrase)).tolist())
    spelt = [[next(flat) for _ in phrase] for phrase in distinct]
    tables = []
    for n in trie.orders:
        grams = [p[i : i + n] for p in spelt for i in range(len(p) - n + 1) if i == 0 or n == trie.order]
        tables.append(np.array([gram for gram in grams if gram != [BOS]], np.int32).reshape(-1, n))
    return tables


def emphasised(trie: Trie, phrases: Iterable[Sequence[str]]) -> list[Array]:
    """Mark, for each order, the n-grams that end in a phrase's first words; at the highest, also those
    inside a phrase.
    """
    masks: list[Array] = []
    for n, grams in enumerate(_phrase_grams(trie, phrases), 1):
        mask = masks[-1][trie.suffix(n)] if masks else np.zeros(trie.size(1), bool)
        rows = trie.rows(grams)
        mask[rows[rows >= 0]] = True
        masks.append(mask)
    return masks


def _unseen(general: Counts, phrases: Iterable[Sequence[str]]) -> Counts:
    """Return a count of 1 for each n-gram that would be emphasised, if the general text had it."""
    tables = zip(_phrase_grams(general.trie, phrases), general.values, strict=True)
    lacking = [grams[np.append(values, 0)[general.trie.rows(grams)] == 0] for grams, values in tables]
    trie = Trie.containing(general.trie.words, lacking)
    ones = [np.zeros(trie.size(n), np.float32) for n in trie.orders]
    for table, grams in zip(ones, lacking, strict=True):
        table[trie.rows(grams)] = 1
    return Counts(trie, tuple(ones))


def emphasis_counts(material: Material) -> list[Counts]:
    """Return the general counts, those of them that are emphasised, and the phrases' n-grams that they lack."""
    general, phrases = material.general.discounted, material.phrases.phrases
    masks = emphasised(general.trie, phrases)
    chosen = general.mapped(general.trie, lambda n, table: table * masks[n - 1])
    return [general, chosen, discounted(_unseen(general, phrases), material.general.discounts)]


def emphasis_weights(gamma: float | None, floor: float | None) -> dict[str, Weight]:
    return {"gamma": Weight(gamma, 1, 10, 1e5), "floor": Weight(floor, 1e-2, 10, 1e6)}


@dataclass(frozen=True)
class Emphasis(Method):
    gamma: float | None = None
    floor: float | None = None  # the count of a phrase's n-gram that was never seen

    needs_phrases: ClassVar[bool] = True

    def adapt(self, material: Material) -> Adapted:
        parts, weights = emphasis_counts(material), emphasis_weights(self.gamma, self.floor)
        model, best, curves = tune_counts(material, parts, weights, lambda w: (1, w["gamma"] - 1, w["floor"]))
        return Adapted(model, replace(self, gamma=best["gamma"], floor=best["floor"]), curves)
