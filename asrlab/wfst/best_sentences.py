"""The N best different word sequences of a lattice."""

from __future__ import annotations

import heapq

import numpy as np

from asrlab.core.arrays import Array, offsets_of
from asrlab.wfst.lattice import StateLattice, costs_to_end

_END, _MOST_STEPS = -1, 500_000


def best_sentences(lattice: StateLattice, scores: Array, count: int) -> list[tuple[tuple[int, ...], float]]:
    """Return the best sentences with their best paths' costs, cheapest first. A long utterance may give fewer."""
    fst, costs = lattice.fst, lattice.costs(scores)
    to_end = costs_to_end(fst, costs)
    # What each arc adds to the best way on. Unlike the costs themselves, these are exactly 0 along that way.
    extra = (costs + to_end[fst.target] - to_end[fst.source]).tolist()
    first = offsets_of(np.bincount(fst.source, minlength=len(fst.final))).tolist()
    targets, labels = fst.target.tolist(), fst.olabel.tolist()
    waiting: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
    done: set[tuple[int, tuple[int, ...]]] = set()
    sentences: list[tuple[tuple[int, ...], float]] = []
    while waiting and len(sentences) < count and (len(done) < _MOST_STEPS or not sentences):
        cost, node, words = heapq.heappop(waiting)
        if (node, words) in done:
            continue
        done.add((node, words))
        if node == _END:
            sentences.append((words, cost + float(to_end[0])))
            continue
        if np.isfinite(fst.final[node]):
            heapq.heappush(waiting, (cost + float(fst.final[node] - to_end[node]), _END, words))
        for arc in range(first[node], first[node + 1]):
            heapq.heappush(waiting, (cost + extra[arc], targets[arc], (*words, labels[arc]) if labels[arc] else words))
    return sentences
