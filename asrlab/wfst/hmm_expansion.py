"""Replacing each arc of a context-dependent graph (CLG) by its HMM, which gives HCLG.

The HMMs that leave one node share their first states for as long as those are tied, and the HMMs that enter one node
share their last states. That does the work of determinising and minimising H o CLG, in far less time and memory.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.wfst.fst import Fst
from asrlab.wfst.phonetics import Hmm

_LONGEST_STAY = 1 - 1e-6


class Unit(NamedTuple):
    """A phone in context."""

    hmm: Hmm
    starts_word: bool


def input_label(state: int, starts_word: bool) -> int:
    return 1 + 2 * state + starts_word


@functools.lru_cache(maxsize=4096)
def _transition_costs(transitions: tuple[tuple[float, ...], ...], self_loop_scale: float) -> Array:
    """Return the costs of an HMM's transitions. As in Kaldi, only the choice between staying and leaving is scaled."""
    onward = np.array(transitions, np.float64)
    stay = np.minimum(onward.diagonal(), _LONGEST_STAY)
    np.fill_diagonal(onward, 0)
    onward[0, -1] = 0  # a phone takes at least one frame
    with np.errstate(divide="ignore"):
        costs = -np.log(onward / np.maximum(onward.sum(axis=1, keepdims=True), 1e-300))
        costs -= self_loop_scale * np.log1p(-stay)[:, None]
        np.fill_diagonal(costs, -self_loop_scale * np.log(stay))
    return np.asarray(costs)


class _UnitTables(NamedTuple):
    """Row 0 stands for epsilon. Position 0 of `costs` is the entry, and the last is the exit."""

    labels: Array  # (units + 1, positions) the input label of each state; 0 beyond the last
    prefixes: Array  # (units + 1, positions) equal where two HMMs are the same up to that state
    suffixes: Array  # (units + 1, positions) equal where they are the same from that state on
    costs: Array  # (units + 1, positions + 2, positions + 2)

    @classmethod
    def of(cls, units: Sequence[Unit], self_loop_scale: float) -> _UnitTables:
        longest = max((len(unit.hmm.states) for unit in units), default=0)
        labels, prefixes, suffixes = np.zeros((3, len(units) + 1, longest), np.int32)
        costs = np.full((len(units) + 1, longest + 2, longest + 2), np.inf, np.float32)
        numbers: dict[Any, int] = {}
        for row, ((states, transitions), starts_word) in enumerate(units, 1):
            size, unit_costs = len(states), _transition_costs(transitions, self_loop_scale)
            costs[row, : size + 1, : size + 1], costs[row, : size + 1, -1] = unit_costs[:-1, :-1], unit_costs[:-1, -1]
            labels[row, :size] = unit_labels = [input_label(s, starts_word and i == 0) for i, s in enumerate(states)]
            # An HMM that can go back to an earlier state shares none of its states.
            identity = row if any(any(transitions[i][:i]) for i in range(1, size + 1)) else None
            for i in range(size):
                prefix = identity, *unit_labels[: i + 1], transitions[: i + 2]
                prefixes[row, i] = numbers.setdefault(prefix, len(numbers))
                suffixes[row, i] = numbers.setdefault((identity, *unit_labels[i:], transitions[i + 1 :]), len(numbers))
        return cls(labels, prefixes, suffixes, costs)


class _Level(NamedTuple):
    """Where each arc of CLG stands at one position in its HMM. Every array is (arcs,)."""

    nodes: Array
    charged: Array  # how much of the arc's cost has been paid there
    has_parted: Array  # whether it has parted from the other arcs of its source; its word is put out as it does
    is_first: Array  # whether it is the first arc at its node, and so adds the node's own arcs


class _Arcs(NamedTuple):
    source: Array
    target: Array
    ilabel: Array
    olabel: Array
    cost: Array


def _level(clg: Fst, tables: _UnitTables, position: int, first_node: int, sums_probabilities: bool) -> _Level:
    arcs = np.flatnonzero(tables.labels[:, position][clg.ilabel])
    units, costs = clg.ilabel[arcs], clg.cost[arcs]
    keys = clg.source[arcs].astype(np.int64) << 32 | tables.prefixes[:, position][units]
    _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    if sums_probabilities:
        shared_costs = -np.log(np.bincount(groups, np.exp(-costs.astype(np.float64))))
    else:
        shared_costs = np.full(len(sizes), np.inf, np.float32)
        np.minimum.at(shared_costs, groups, costs)
    is_alone = sizes[groups] == 1
    keys[is_alone] = ~(
        clg.target[arcs[is_alone]].astype(np.int64) << 32 | tables.suffixes[:, position][units[is_alone]]
    )
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    level = _Level(*(np.zeros(len(clg.cost), kind) for kind in (np.int32, np.float32, bool, bool)))
    level.nodes[arcs], level.charged[arcs] = first_node + numbers, np.where(is_alone, costs, shared_costs[groups])
    level.has_parted[arcs], level.is_first[arcs[firsts]] = is_alone, True
    return level


def _transitions(clg: Fst, tables: _UnitTables, levels: Sequence[_Level], i: int, j: int) -> _Arcs:
    """Return the arcs from position i of the HMMs to position j."""
    source, target, costs = levels[i], levels[j], tables.costs[:, i, j]
    is_new = np.where(source.has_parted, source.is_first, target.has_parted | levels[max(i, j)].is_first)
    arcs = np.flatnonzero(is_new & np.isfinite(costs)[clg.ilabel])
    units = clg.ilabel[arcs]
    return _Arcs(
        source.nodes[arcs],
        target.nodes[arcs],
        np.zeros_like(units) if target is levels[-1] else tables.labels[:, j - 1][units],
        clg.olabel[arcs] * (target.has_parted[arcs] & ~source.has_parted[arcs]),
        costs[units] + (target.charged[arcs] - source.charged[arcs]),
    )


def _joined(groups: Sequence[_Arcs]) -> _Arcs:
    return _Arcs(*map(np.concatenate, zip(*groups, strict=True)))


def _bypass_nodes(clg: Fst, entries: _Arcs, exits: _Arcs) -> tuple[_Arcs, _Arcs]:
    """Move a node's arcs to the HMM state before it, where that is the only way in. This saves an epsilon arc."""
    count = len(clg.final)
    ways_in = np.bincount(np.concatenate([[clg.start], exits.target, clg.target[clg.ilabel == 0]]), minlength=count)
    has_words = np.bincount(entries.source[entries.olabel > 0], minlength=count) > 0
    # An arc has room for only one word.
    is_moved = ((ways_in == 1) & np.isinf(clg.final))[exits.target] & ~(has_words[exits.target] & (exits.olabel > 0))
    nodes, words, costs = np.arange(count, dtype=np.int32), np.zeros(count, np.int32), np.zeros(count, np.float32)
    moved = _Arcs(*(column[is_moved] for column in exits))
    nodes[moved.target], words[moved.target], costs[moved.target] = moved.source, moved.olabel, moved.cost
    source = entries.source
    entries = entries._replace(
        source=nodes[source], olabel=entries.olabel + words[source], cost=entries.cost + costs[source]
    )
    return entries, _Arcs(*(column[~is_moved] for column in exits))


def expand_hmms(clg: Fst, units: Sequence[Unit], self_loop_scale: float, sums_probabilities: bool = True) -> Fst:
    """Expand a graph whose input label i stands for `units[i - 1]`. The result's labels are those of `input_label`.

    A shared state is charged for all the arcs that pass through it, or else for the cheapest of them.
    """
    tables, every = _UnitTables.of(units, self_loop_scale), np.ones(len(clg.cost), bool)
    levels, node_count = [_Level(clg.source, np.zeros_like(clg.cost), ~every, every)], len(clg.final)
    for position in range(tables.labels.shape[1]):
        levels.append(_level(clg, tables, position, node_count, sums_probabilities))
        node_count += int(levels[-1].is_first.sum())
    levels.append(_Level(clg.target, clg.cost, every, every))

    def arcs(sources: Sequence[int], targets: Sequence[int]) -> list[_Arcs]:
        pairs = [(i, j) for i, j in itertools.product(sources, targets) if np.isfinite(tables.costs[:, i, j]).any()]
        return [_transitions(clg, tables, levels, i, j) for i, j in pairs]

    states, is_epsilon = range(1, len(levels) - 1), clg.ilabel == 0
    epsilons = _Arcs(*(column[is_epsilon] for column in (clg.source, clg.target, clg.ilabel, clg.olabel, clg.cost)))
    entries, exits = _joined([epsilons, *arcs([0], states)]), _joined(arcs(states, [len(levels) - 1]))
    groups = [*_bypass_nodes(clg, entries, exits), *arcs(states, states)]
    levels.clear()
    final = np.append(clg.final, np.full(node_count - len(clg.final), np.inf, np.float32))
    return Fst.of(clg.start, final, *groups)
