"""Emphasis: multiply the general text's own counts of the n-grams that make up stock phrases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.arrays import Array
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.text import ids_in
from asrlab.lm.trie import Trie


def emphasised(trie: Trie, phrases: Iterable[Sequence[str]]) -> list[Array]:
    """For each order, the n-grams that end in a phrase's first words; at the highest, also those inside a phrase."""
    distinct = sorted(set(map(tuple, phrases)))
    flat = iter(ids_in(trie.words, (word for phrase in distinct for word in phrase)).tolist())
    spelt = [[next(flat) for _ in phrase] for phrase in distinct]
    masks: list[Array] = []
    for n in trie.orders:
        mask = masks[-1][trie.suffix(n)] if masks else np.zeros(trie.size(1), bool)
        grams = [p[i : i + n] for p in spelt for i in range(len(p) - n + 1) if i == 0 or n == trie.order]
        rows = trie.rows(np.array(grams, np.int32).reshape(-1, n))
        mask[rows[rows >= 0]] = True
        masks.append(mask)
    return masks


@dataclass(frozen=True)
class Emphasis(Method):
    gamma: float | None = None

    needs_phrases: ClassVar[bool] = True

    def adapt(self, material: Material) -> Adapted:
        general = material.general.discounted
        masks = emphasised(general.trie, material.phrases.phrases)
        chosen = general.mapped(general.trie, lambda n, table: table * masks[n - 1])
        weights = {"gamma": Weight(self.gamma, 1, 2, 1e5)}
        model, best, curves = tune_counts(material, [general, chosen], weights, lambda w: (1, w["gamma"] - 1))
        return Adapted(model, replace(self, gamma=best["gamma"]), curves)
