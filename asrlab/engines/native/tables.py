"""The decoding graph and the language model, laid out for the compiled search."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, offsets_of
from asrlab.core.errors import InputError
from asrlab.wfst.fst import Fst
from asrlab.wfst.word_graphs import BACKOFF

# A state's input-epsilon arcs come first. `depth` is the length of the longest epsilon path that enters it.
_STATE = np.dtype([("first_arc", "i4"), ("first_emitting", "i4"), ("end", "i4"), ("depth", "i4")])
# An epsilon arc has column -1.
_ARC = np.dtype([("target", "i4"), ("column", "i4"), ("word", "i4"), ("cost", "f4")])
_MEMO = np.dtype([("history", "i4"), ("word", "i4"), ("next_history", "i4"), ("cost", "f4")])
_MEMO_SIZE = 1 << 16
_LOOK_AHEAD_ARCS = 40


class SearchGraph(NamedTuple):
    start: int
    states: Array  # (states,) of _STATE
    arcs: Array  # (arcs,) of _ARC; each state's emitting arcs are sorted by cost
    final: Array  # (states,)

    @classmethod
    def of(cls, fst: Fst) -> SearchGraph:
        count, is_epsilon = len(fst.final), fst.ilabel == 0
        offsets = offsets_of(np.bincount(fst.source, minlength=count))
        states = np.empty(count, _STATE)
        states["first_arc"], states["end"] = offsets[:-1], offsets[1:]
        states["first_emitting"] = offsets[:-1] + np.bincount(fst.source[is_epsilon], minlength=count)
        states["depth"] = _epsilon_depths(count, fst.source[is_epsilon], fst.target[is_epsilon])
        order = np.lexsort((fst.cost, 2 * fst.source.astype(np.int64) + ~is_epsilon))
        arcs = np.empty(len(order), _ARC)
        arcs["target"], arcs["column"] = fst.target[order], fst.ilabel[order] - 1
        arcs["word"], arcs["cost"] = fst.olabel[order], fst.cost[order]
        return cls(fst.start, states, arcs, fst.final)


def _epsilon_depths(count: int, sources: Array, targets: Array) -> Array:
    depths = np.zeros(count, np.int32)
    while len(sources):
        depths[targets] += 1
        is_entered = np.zeros(count, bool)
        is_entered[targets] = True
        goes_on = is_entered[sources]
        if goes_on.all():
            raise InputError("the decoding graph has a cycle of epsilon arcs. Use decoder=kaldi.")
        sources, targets = sources[goes_on], targets[goes_on]
    return depths


class Grammar(NamedTuple):
    """A deterministic word acceptor whose states are LM histories. It backs off only for a word that has no arc."""

    start: int
    first_arc: Array  # (histories + 1,)
    words: Array  # (arcs,) ascending within a history; a back-off arc is the first
    targets: Array  # (arcs,)
    costs: Array  # (arcs,)
    final: Array  # (histories,) with backing off included
    look_ahead: Array  # (words,) the cost that the graph has already charged for each word
    memo: Array  # of _MEMO: recent lookups

    @classmethod
    def of(cls, acceptor: Fst, word_count: int) -> Grammar:
        """Lay out an acceptor whose arcs are sorted by source, and then by input label."""
        first_arc = np.searchsorted(acceptor.source, np.arange(len(acceptor.final) + 1, dtype=np.int32))
        memo = np.zeros(_MEMO_SIZE, _MEMO)  # no word has id 0, so these entries match nothing
        arcs = acceptor.ilabel, acceptor.target, acceptor.cost
        return cls(acceptor.start, first_arc, *arcs, _final_costs(acceptor), np.zeros(word_count, np.float32), memo)

    @classmethod
    def free(cls, word_count: int) -> Grammar:
        """Return a grammar that allows any words at no cost, for a graph that holds its own LM."""
        words = np.arange(1, max(word_count, 2))
        return cls.of(Fst.of(0, np.zeros(1), (0, 0, words, words, 0)), word_count)


def _final_costs(acceptor: Fst) -> Array:
    final = acceptor.final.copy()
    arcs = np.flatnonzero((acceptor.ilabel == BACKOFF) & (acceptor.olabel == 0))
    while len(arcs := arcs[np.isinf(final[acceptor.source[arcs]])]):
        lower = acceptor.cost[arcs] + final[acceptor.target[arcs]]
        if np.isinf(lower).all():
            break
        final[acceptor.source[arcs]] = lower
    return final


def with_look_ahead(fst: Fst, word_costs: Array) -> Fst:
    """Add each word's cost to a graph, and charge as much of it as possible before the word's label.

    Every complete path gains exactly its words' costs. A state is charged for all words that it can still lead to,
    so that the beam drops the beginnings of unlikely words early.
    """
    count, has_word = len(fst.final), fst.olabel > 0
    leads_on = ~has_word & (fst.source != fst.target)
    sources, targets = fst.source[leads_on], fst.target[leads_on]
    # Arcs that differ only in the next phone give the same word, which must count once.
    state_words = np.unique(fst.source[has_word].astype(np.int64) << 32 | fst.olabel[has_word])
    probabilities = np.exp(-word_costs[state_words & 0xFFFFFFFF].astype(np.float64))
    direct = reachable = np.bincount(state_words >> 32, probabilities, count)
    for _ in range(_LOOK_AHEAD_ARCS):
        reachable = np.minimum(direct + np.bincount(sources, reachable[targets], count), 1)
    charged = -np.log(np.where(reachable > 0, reachable, 1)).astype(np.float32)
    cost = fst.cost + word_costs[fst.olabel] * has_word + (charged[fst.target] - charged[fst.source])
    return replace(fst, cost=cost, final=fst.final + (charged[fst.start] - charged))
