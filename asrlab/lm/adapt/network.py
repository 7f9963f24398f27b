"""The word network: stock phrases get their own copies of the words, which a path cannot enter or leave midway."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.arrays import Array, ranges
from asrlab.errors import require
from asrlab.lm.adapt.grammar import WordNetwork
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.copies import copy_of
from asrlab.lm.counts import Counts
from asrlab.lm.smoothing import discounted
from asrlab.lm.text import ids_in
from asrlab.lm.trie import Trie

_UNSEEN_COUNT = 0.5
"""For a begin word or an arc of the network that the general text never shows."""


def _paths(network: WordNetwork, longest: int) -> list[Array]:
    """For each length, (count, length) nodes."""
    paths: list[list[tuple[int, ...]]] = [[(node,) for node in range(len(network.words))]]
    for _ in range(longest - 1):
        paths.append([(*path, node) for path in paths[-1] for node in network.successors[path[-1]]])
    return [np.array(own, np.int32).reshape(-1, length) for length, own in enumerate(paths, 1)]


def _join(parts: Array, wanted: Array) -> tuple[Array, Array]:
    """All pairs (i, j) with parts[i] == wanted[j]."""
    rows = np.flatnonzero(np.isin(parts, wanted))
    order = np.argsort(wanted, kind="stable")
    first, last = (np.searchsorted(wanted[order], parts[rows], side) for side in ("left", "right"))
    return np.repeat(rows, last - first), order[ranges(first, last - first)]


def network_counts(general: Counts, network: WordNetwork) -> tuple[Counts, Counts]:
    """Counts copied from the matching general n-grams: those that enter the network, and those within or leaving it."""
    trie, offset = general.trie, len(general.trie.words)
    spoken, paths = ids_in(trie.words, network.words), _paths(network, trie.order)
    matches = [trie.rows(spoken[own]) for own in paths]
    ends = np.array([not following for following in network.successors])
    begins = np.isin(np.arange(len(spoken)), network.begins)
    entering: list[list[tuple[Array, Array]]] = [[] for _ in trie.orders]
    staying: list[list[tuple[Array, Array]]] = [[] for _ in trie.orders]
    for n, values in zip(trie.orders, general.values, strict=True):
        rows = matches[n - 1]
        counts = np.append(values, 0)[rows].astype(np.float64)
        counts = np.maximum(counts, _UNSEEN_COUNT) if n <= 2 else counts
        if n == 1:
            entering[0].append((offset + paths[0][begins], counts[begins]))
        staying[n - 1].append((offset + paths[n - 1], counts * (n > 1)))
        first_words = last_words = np.arange(trie.size(n))
        for k in range(n - 1, 0, -1):  # k of the n words are the network's
            first_words, last_words = trie.history(k + 1)[first_words], trie.suffix(k + 1)[last_words]
            own = paths[k - 1]
            for groups, parts, chosen, columns in (
                (entering, last_words, begins[own[:, 0]], slice(n - k, n)),
                (staying, first_words, ends[own[:, -1]], slice(0, k)),
            ):
                found, path = _join(parts, matches[k - 1][chosen])
                grams = trie.grams(n, found)
                grams[:, columns] = offset + own[chosen][path]
                groups[n - 1].append((grams, values[found]))

    words = (*trie.words, *(copy_of(word, node) for node, word in enumerate(network.words)))
    joined = Trie.containing(words, [np.vstack([g for g, _ in a + b]) for a, b in zip(entering, staying, strict=True)])
    tables = [[np.zeros(joined.size(n)) for n in joined.orders] for _ in range(2)]
    for own_tables, groups in zip(tables, (entering, staying), strict=True):
        for table, pairs in zip(own_tables, groups, strict=True):
            for grams, values in pairs:
                table[joined.rows(grams)] = values
    return Counts(joined, tuple(tables[0])), Counts(joined, tuple(tables[1]))


@dataclass(frozen=True)
class Network(Method):
    gamma: float | None = None  # multiplies the counts that enter the network

    needs_phrases: ClassVar[bool] = True

    def adapt(self, material: Material) -> Adapted:
        general, network = material.general.effective, material.phrases.network()
        require(general.trie.order > 1, "a word network needs at least bigrams. Raise the order.")
        entering, staying = network_counts(general, network)
        words, offset = entering.trie.words, len(general.trie.words)
        widened = Counts(
            Trie(words, (entering.trie.keys[0], *general.trie.keys[1:])),
            (np.pad(general.values[0], (0, len(network.words))), *general.values[1:]),
        )
        model, best, curves = tune_counts(
            material,
            [discounted(part, material.general.discounts) for part in (widened, staying, entering)],
            {"gamma": Weight(self.gamma, 1e-3, 3, 1e5)},
            lambda w: (1, 1, w["gamma"]),
            np.append(np.arange(offset), ids_in(words, network.words)),
            unlisted=(np.arange(len(words)) >= offset) & ~np.isin(np.arange(len(words)) - offset, network.begins),
            closed=np.append(np.zeros(offset, bool), [bool(following) for following in network.successors]),
        )
        return Adapted(model, replace(self, gamma=best["gamma"]), curves)
