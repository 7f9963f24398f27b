"""State-level lattices: the part of a graph that a first pass found plausible, frame by frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asrlab.arrays import Array, kernel, load_arrays, offsets_of, save_arrays
from asrlab.decoders.graphs.fst import Fst


@kernel
def _sort_nodes(first: Array, target: Array, ilabel: Array, waiting: Array, order: Array, frames: Array) -> None:
    """Kahn's topological order from `order[0]`, and the number of frames read on the way to each node."""
    done, known = 0, 1
    while done < known:
        node = order[done]
        done += 1
        for arc in range(first[node], first[node + 1]):
            frames[target[arc]] = frames[node] + (ilabel[arc] != 0)
            waiting[target[arc]] -= 1
            if waiting[target[arc]] == 0:
                order[known] = target[arc]
                known += 1


@kernel
def _add_paths(tails: Array, heads: Array, costs: Array, totals: Array) -> None:
    """Sum path probabilities along topologically ordered arcs, as negative logs."""
    for arc in range(len(costs)):
        new, old = totals[tails[arc]] + costs[arc], totals[heads[arc]]
        gap = abs(new - old)
        totals[heads[arc]] = min(new, old) - (math.log1p(math.exp(-gap)) if gap < 12 else 0.0)


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cell is a state at a frame. An arc's input label is 1 + the place of its cell among that frame's cells."""

    fst: Fst  # topologically sorted; the costs are the graph's alone
    node_frames: Array  # (nodes,)
    cell_counts: Array  # (frames,)
    states: Array  # (cells,)
    starts_word: Array  # (cells,)

    @classmethod
    def of(cls, raw: Fst, states: Array, starts_word: Array) -> Lattice:
        """From a decoder's connected raw lattice, whose input labels are 1 + an index into the two arrays."""
        count = len(raw.final)
        order, frames = np.full(count, raw.start, np.int32), np.zeros(count, np.int32)
        first, waiting = offsets_of(np.bincount(raw.source, minlength=count)), np.bincount(raw.target, minlength=count)
        _sort_nodes(first, raw.target, raw.ilabel, waiting, order, frames)
        rank = np.empty(count, np.int32)
        rank[order] = np.arange(count)
        reading = raw.ilabel > 0
        keys = frames[raw.source[reading]].astype(np.int64) * len(states) + raw.ilabel[reading] - 1
        cells, cell_of_arc = np.unique(keys, return_inverse=True)
        cell_frames, columns = np.divmod(cells, len(states))
        counts = np.bincount(cell_frames)
        labels = np.zeros(len(reading), np.int32)
        labels[reading] = (np.arange(len(cells)) - offsets_of(counts)[cell_frames] + 1)[cell_of_arc]
        fst = Fst.of(0, raw.final[order], (rank[raw.source], rank[raw.target], labels, raw.olabel, raw.cost))
        return cls(fst, frames[order], counts, states[columns], starts_word[columns])

    @cached_property
    def first_cells(self) -> Array:
        return offsets_of(self.cell_counts)

    @cached_property
    def cell_frames(self) -> Array:
        return np.repeat(np.arange(len(self.cell_counts), dtype=np.int32), self.cell_counts)

    def table(self, scores: Array) -> Array:
        """Cell scores as the (frames, labels) matrix that a decoder reads."""
        table = np.zeros((len(self.cell_counts), self.cell_counts.max()), np.float32)
        table[np.arange(table.shape[1]) < self.cell_counts[:, None]] = scores
        return table

    def posteriors(self, scores: Array) -> Array:
        """(cells,) the probability of passing through each cell, given its scaled log-likelihood."""
        fst = self.fst
        cells = np.where(fst.ilabel > 0, self.first_cells[self.node_frames[fst.source]] + fst.ilabel - 1, len(scores))
        costs = fst.cost - np.append(scores, 0.0).astype(np.float64)[cells]
        forward, backward = np.full(len(fst.final), 1e30), np.minimum(fst.final.astype(np.float64), 1e30)
        forward[0] = 0
        _add_paths(fst.source, fst.target, costs, forward)
        _add_paths(fst.target[::-1], fst.source[::-1], costs[::-1], backward)
        through = np.exp(np.maximum(backward[0] - forward[fst.source] - costs - backward[fst.target], -60))
        return np.bincount(cells, through, len(scores) + 1)[:-1]

    def save(self, path: Path) -> None:
        arrays = {**self.fst.to_arrays(), **{name: getattr(self, name) for name in _TABLES}}
        arrays["source"] = np.bincount(self.fst.source, minlength=len(self.fst.final))
        save_arrays(path, {name: _narrowed(array) for name, array in arrays.items()})

    @classmethod
    def load(cls, path: Path) -> Lattice:
        arrays = {name: a.astype(np.int32) if a.dtype.kind == "u" else a for name, a in load_arrays(path).items()}
        arrays["source"] = np.repeat(np.arange(len(arrays["final"]), dtype=np.int32), arrays["source"])
        return cls(Fst.from_arrays(arrays), *(arrays[name] for name in _TABLES))


_TABLES = ("node_frames", "cell_counts", "states", "starts_word")


def _narrowed(array: Array) -> Array:
    return array.astype(np.min_scalar_type(array.max())) if array.dtype.kind == "i" else array
