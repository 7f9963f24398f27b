"""The word network: stock phrases get their own copies of the words, which a path cannot enter or leave midway."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array, ranges
from asrlab.core.errors import require
from asrlab.lm.adapt.grammar import WordNetwork
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.copies import copy_of
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.estimate.smoothing import discounted
from asrlab.lm.text import BOS, EOS, ids_in
from asrlab.lm.trie import Trie

_UNSEEN_COUNT = 0.5
"""The count that is given to a way into the network that the general text never shows."""


def _paths(network: WordNetwork, longest: int) -> list[Array]:
    """Return the network's paths of each length, as (count, length) nodes."""
    paths: list[list[tuple[int, ...]]] = [[(node,) for node in range(len(network.words))]]
    for _ in range(longest - 1):
        paths.append([(*path, node) for path in paths[-1] for node in network.successors[path[-1]]])
    return [np.array(length_paths, np.int32).reshape(-1, length) for length, length_paths in enumerate(paths, 1)]


def _join(parts: Array, wanted: Array) -> tuple[Array, Array]:
    """Return all pairs (i, j) with parts[i] == wanted[j]."""
    rows = np.flatnonzero(np.isin(parts, wanted))
    order = np.argsort(wanted, kind="stable")
    first, last = (np.searchsorted(wanted[order], parts[rows], side) for side in ("left", "right"))
    return np.repeat(rows, last - first), order[ranges(first, last - first)]


_Groups = list[list[tuple[Array, Array]]]
"""For each order, pairs of (count, n) n-grams and their counts."""


def _on_one_trie(words: tuple[str, ...], *kinds: _Groups) -> list[Counts]:
    by_order = zip(*kinds, strict=True)
    trie = Trie.containing(words, [np.vstack([grams for group in groups for grams, _ in group]) for groups in by_order])
    parts = []
    for groups in kinds:
        tables = [np.zeros(trie.size(n)) for n in trie.orders]
        for table, pairs in zip(tables, groups, strict=True):
            for grams, values in pairs:
                table[trie.rows(grams)] = values
        parts.append(Counts(trie, tuple(tables)))
    return parts


def network_counts(general: Counts, network: WordNetwork) -> list[Counts]:
    """Return the counts copied from the matching general n-grams: those that enter the network, and those within or
    leaving it.

    The third part has a count of 1 for each arc that the general text lacks.
    """
    trie, offset, nodes = general.trie, len(general.trie.words), np.arange(len(network.words))
    spoken, paths = ids_in(trie.words, network.words), _paths(network, trie.order)
    matches = [trie.rows(spoken[path]) for path in paths]
    ends = np.array([not following for following in network.successors])
    begins, opens, closes = (np.isin(nodes, mask) for mask in (network.begins, network.opening, network.closing))
    entering: _Groups = [[] for _ in trie.orders]
    staying: _Groups = [[] for _ in trie.orders]
    unseen: _Groups = [[] for _ in trie.orders]
    as_words = np.append(np.arange(offset), spoken)

    def counted(grams: Array) -> Array:
        return np.asarray(np.append(general.values[grams.shape[1] - 1], 0)[trie.rows(as_words[grams])], np.float64)

    free = offset + nodes[begins & ~opens, None]
    entering[0].append((free, np.maximum(counted(free), _UNSEEN_COUNT)))
    for n, values in zip(trie.orders, general.values, strict=True):
        staying[n - 1].append((offset + paths[n - 1], counted(offset + paths[n - 1]) * (n > 1)))
        first_words = last_words = np.arange(trie.size(n))
        for k in range(n - 1, 0, -1):  # k of the n words are the network's
            first_words, last_words = trie.history(k + 1)[first_words], trie.suffix(k + 1)[last_words]
            last_paths = paths[k - 1]

            chosen = begins[last_paths[:, 0]]
            joined, path = _join(last_words, matches[k - 1][chosen])
            grams, walked = trie.grams(n, joined), last_paths[chosen][path]
            grams[:, n - k :] = offset + walked
            fits = ~opens[walked[:, 0]] | (grams[:, n - k - 1] == BOS)
            entering[n - 1].append((grams[fits], values[joined][fits]))

            chosen = ends[last_paths[:, -1]]
            joined, path = _join(first_words, matches[k - 1][chosen])
            grams, walked = trie.grams(n, joined), last_paths[chosen][path]
            grams[:, :k] = offset + walked
            fits = ~closes[walked[:, -1]] | (grams[:, k] == EOS)
            staying[n - 1].append((grams[fits], values[joined][fits]))

    starts = np.column_stack([np.full(opens.sum(), BOS), offset + nodes[opens]])
    entering[1].append((starts, np.maximum(counted(starts), _UNSEEN_COUNT)))
    arcs = np.vstack([offset + paths[1], np.column_stack([offset + nodes[closes], np.full(closes.sum(), EOS)])])
    unseen[1].append((arcs, counted(arcs) == 0))
    words = (*trie.words, *(copy_of(word, node) for node, word in enumerate(network.words)))
    return _on_one_trie(words, entering, staying, unseen)


@dataclass(frozen=True)
class Network(Method):
    gamma: float | None = None  # multiplies the counts that enter the network
    floor: float | None = None  # the count of an arc that was never seen

    needs_phrases: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.floor != 0, "a word network's floor must be above 0, or some of its phrases would be cut off.")

    def adapt(self, material: Material) -> Adapted:
        general, network = material.general.effective, material.phrases.network()
        require(general.trie.order > 1, "a word network needs at least bigrams. Raise the order.")
        entering, staying, unseen = network_counts(general, network)
        words, offset = entering.trie.words, len(general.trie.words)
        widened = Counts(
            Trie(words, (entering.trie.keys[0], *general.trie.keys[1:])),
            (np.pad(general.values[0], (0, len(network.words))), *general.values[1:]),
        )
        nodes = np.arange(len(words)) - offset
        bound = [node for node, following in enumerate(network.successors) if following]
        model, best, curves = tune_counts(
            material,
            [discounted(part, material.general.discounts) for part in (widened, staying, entering, unseen)],
            {"gamma": Weight(self.gamma, 1e-3, 3, 1e5), "floor": Weight(self.floor, 1e-2, 0.5, 1e4)},
            lambda w: (1, 1, w["gamma"], w["floor"]),
            np.append(np.arange(offset), ids_in(words, network.words)),
            unlisted=(nodes >= 0) & ~np.isin(nodes, np.setdiff1d(network.begins, network.opening)),
            closed=np.isin(nodes, [*bound, *network.closing]),
        )
        return Adapted(model, replace(self, gamma=best["gamma"], floor=best["floor"]), curves)
