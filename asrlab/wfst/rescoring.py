"""Putting another language model's scores in place of the graph's, in a lattice."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, ids_in
from asrlab.wfst.fst import Fst
from asrlab.wfst.lattice import StateLattice, costs_to_end

_TO_COST = -math.log(10)
_FULL = -1
_ORDERS = 64  # above any model's


class _Models(NamedTuple):
    """Each tuple has `depth` tables of the searched model and then as many of the new one; unused orders are empty."""

    keys: tuple[Array, ...]
    logprobs: tuple[Array, ...]
    backoffs: tuple[Array, ...]
    ids: Array  # (2, labels) each label's word in either model
    ends: Array  # (2,) whether the model scores the end of a sentence


class _Arcs(NamedTuple):
    first: Array  # (nodes + 1,)
    target: Array
    olabel: Array
    costs: Array  # the graph's and the speech's
    frames: Array  # (nodes,)
    to_end: Array  # (nodes,) before rescoring
    final: Array  # (nodes,)


class _Expansion(NamedTuple):
    """A copy is a node of the lattice together with a history."""

    copies: Array  # (room, 4) the node, the history, the node's next copy, and the place in the new lattice
    copy_costs: Array  # (room, 2) of the best way here, and of ending here
    arcs: Array  # (room, 3) the source copy, the target copy, and the lattice's arc
    changes: Array  # (room,) of each arc's cost
    histories: Array  # (room, 2 depth) in each table the row of the last words, or -1


@kernel
def _expand(models: _Models, lattice: _Arcs, beam: float, out: _Expansion) -> tuple[int, int]:
    """Expand the lattice by LM state, and return the numbers of copies and arcs, or `_FULL`."""
    keys, logprobs, backoffs, ids, ends = models
    first, target, olabel, costs, frames, to_end, final = lattice
    copies, copy_costs, arcs, changes, histories = out
    depth = len(keys) // 2
    history_numbers, steps = {(-1, -1): 0}, {(-1, -1): (0, 0.0)}
    histories[0] = -1

    def step(history: int, label: int, has_score: bool) -> tuple[int, float]:
        """Return the next history, and the change of cost. A word without a score only backs off."""
        rows, longest, change = histories[len(history_numbers)], np.full(2, -1), 0.0
        rows[:] = -1
        for side in range(2):
            base, word = side * depth, ids[side, label]
            score = logprobs[base][word] if has_score else 0.0
            rows[base] = word if has_score else -1
            for table in range(base + 1, base + depth):
                before = np.int64(histories[history, table - 1])
                if before >= 0:
                    score += backoffs[table - 1][before]
                    row = np.searchsorted(keys[table], before << 32 | word)
                    if has_score and row < len(keys[table]) and keys[table][row] == before << 32 | word:
                        score, rows[table] = logprobs[table][row], row
            # Words that nothing continues and that back off for free are no part of a history.
            for table in range(base + depth - 1, base - 1, -1):
                row = np.int64(rows[table])
                if 0 <= row < len(backoffs[table]):
                    child = np.searchsorted(keys[table + 1], row << 32)
                    if backoffs[table][row] or (child < len(keys[table + 1]) and keys[table + 1][child] >> 32 == row):
                        longest[side] = row * _ORDERS + table - base
                        break
                rows[table] = -1
            if label != BOS and (label != EOS or not has_score or ends[side]):
                change += (2 * side - 1) * _TO_COST * score
        return history_numbers.setdefault((longest[0], longest[1]), len(history_numbers)), change

    heads, best = np.full(len(frames), -1), np.full(frames[-1] + 1, np.inf)
    heads[0], made, placed, used = 0, 1, 0, 0
    copies[0, 0], copies[0, 1], copies[0, 2], copy_costs[0, 0] = 0, step(0, BOS, True)[0], -1, 0.0
    for node in range(len(frames)):
        copy = heads[node]
        while copy >= 0:
            if used + first[node + 1] - first[node] + 3 >= len(arcs) or len(history_numbers) + 3 >= len(histories):
                return _FULL, _FULL
            history, so_far = int(copies[copy, 1]), copy_costs[copy, 0]
            copies[copy, 3], placed = placed, placed + 1
            copy_costs[copy, 1] = final[node] + step(history, EOS, True)[1] if final[node] < np.inf else np.inf
            for arc in range(first[node], first[node + 1]):
                onward, change, label, reached = history, 0.0, int(olabel[arc]), target[arc]
                if so_far + costs[arc] + to_end[reached] > best[frames[node]] + beam:
                    continue
                if label:
                    if len(history_numbers) + 3 >= len(histories):
                        return _FULL, _FULL
                    if (history, label) not in steps:
                        steps[history, label] = step(history, label, label != EOS)  # </s> stands for a spelt word
                    onward, change = steps[history, label]
                total = so_far + costs[arc] + change
                if frames[reached] > frames[node]:
                    best[frames[reached]] = min(best[frames[reached]], total + to_end[reached])
                other = heads[reached]
                while other >= 0 and copies[other, 1] != onward:
                    other = copies[other, 2]
                if other < 0:
                    other, made = made, made + 1
                    copies[other, 0], copies[other, 1], copies[other, 2] = reached, onward, heads[reached]
                    heads[reached], copy_costs[other, 0] = other, np.inf
                copy_costs[other, 0] = min(copy_costs[other, 0], total)
                arcs[used, 0], arcs[used, 1], arcs[used, 2], changes[used] = copy, other, arc, change
                used += 1
            copy = copies[copy, 2]
    return made, used


class Rescorer:
    """`searched` is the model in the graph. `whole` may have any order, and is read only where a lattice leads."""

    def __init__(self, searched: NgramModel, unpruned: NgramModel) -> None:
        self._depth = depth = max(searched.order, unpruned.order, 4)  # one compiled loop serves the usual orders

        def tables(kind: type, *sides: tuple[Array, ...]) -> tuple[Array, ...]:
            padded = [[*side, *[np.zeros(0)] * (depth - len(side))] for side in sides]
            return tuple(np.require(table, kind, ["C", "W"]) for order_table in padded for table in order_table)

        self._models = _Models(
            tables(np.int64, searched.trie.keys, unpruned.trie.keys),
            tables(np.float32, searched.logprobs, unpruned.logprobs),
            tables(np.float32, searched.backoffs, unpruned.backoffs),
            np.array([np.arange(len(searched.words)), ids_in(unpruned.words, searched.words)], np.int64),
            np.array([searched.ends_sentences, unpruned.ends_sentences]),
        )

    def __call__(self, lattice: StateLattice, scores: Array, beam: float) -> StateLattice:
        """Rescore a lattice.

        Only the paths stay that are at every frame within `beam` of the best, given the cells' scaled scores.
        """
        fst, costs = lattice.fst, lattice.costs(scores)
        first = offsets_of(np.bincount(fst.source, minlength=len(fst.final)))
        given = _Arcs(first, fst.target, fst.olabel, costs, lattice.node_frames, costs_to_end(fst, costs), fst.final)
        room, made, used = len(costs) + 64, _FULL, _FULL
        while made == _FULL:
            room *= 4
            out = _Expansion(
                np.empty((room, 4), np.int32),
                np.empty((room, 2)),
                np.empty((room, 3), np.int32),
                np.empty(room, np.float32),
                np.empty((room // 8, 2 * self._depth), np.int32),
            )
            made, used = _expand(self._models, given, beam, out)
        places, (source, target, arc) = out.copies[:made, 3], out.arcs[:used].T
        if np.isinf(out.copy_costs[:made, 1]).all():  # the beam held one path, and its next word was dear
            return self(lattice, scores, 2 * beam)
        final, frames = np.empty(made, np.float32), np.empty(made, np.int32)
        final[places], frames[places] = out.copy_costs[:made, 1], lattice.node_frames[out.copies[:made, 0]]
        labels, cost = (fst.ilabel[arc], fst.olabel[arc]), fst.cost[arc] + out.changes[:used]
        return replace(lattice, fst=Fst(0, final, places[source], places[target], *labels, cost), node_frames=frames)
