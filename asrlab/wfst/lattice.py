"""State-level lattices: the part of a graph that a first pass found plausible, frame by frame."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from asrlab.core.arrays import Array, kernel, offsets_of
from asrlab.wfst.fst import Fst

_COST_STEP = 1 / 256  # of stored costs
_ROUNDING = 1e-3  # a best path's arcs may differ by this much in their margins

# Times a word's number. Of two equally likely homophones the first then wins, as it does in a one-best search.
_TIE_COST = 1e-10


class _Arcs(NamedTuple):
    """The arrays of an `Fst`, as a kernel takes them."""

    source: Array
    target: Array
    olabel: Array
    cost: Array
    final: Array


@kernel
def _sort_nodes(first: Array, target: Array, ilabel: Array, waiting: Array, order: Array, frames: Array) -> None:
    """Compute Kahn's topological order from `order[0]`, and the number of frames read on the way to each node."""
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


@kernel
def _best_paths(tails: Array, heads: Array, costs: Array, totals: Array) -> None:
    for arc in range(len(costs)):
        totals[heads[arc]] = min(totals[heads[arc]], totals[tails[arc]] + costs[arc])


@kernel
def _cheapest_path(fst: _Arcs, acoustic: Array, scale: float, penalty: float) -> Array:
    """Return the best path's arcs. Each has its cost, less `scale` times its `acoustic` score, and a word's penalty."""
    totals, last_arcs = np.full(len(fst.final), np.inf), np.full(len(fst.final), -1)
    totals[0] = 0
    for arc in range(len(fst.cost)):
        total = totals[fst.source[arc]] + (fst.cost[arc] - scale * acoustic[arc] + penalty * (fst.olabel[arc] > 0))
        total += _TIE_COST * fst.olabel[arc]
        if total < totals[fst.target[arc]]:
            totals[fst.target[arc]], last_arcs[fst.target[arc]] = total, arc
    path, first, arc = np.empty(len(fst.final), np.int64), len(fst.final), last_arcs[np.argmin(totals + fst.final)]
    while arc >= 0:
        first -= 1
        path[first], arc = arc, last_arcs[fst.source[arc]]
    return path[first:]


def _sorted(raw: Fst) -> tuple[Fst, Array]:
    """Sort the nodes by frame and, within a frame, along the arcs. Also return each node's frame."""
    count = len(raw.final)
    order, frames = np.full(count, raw.start, np.int32), np.zeros(count, np.int32)
    first, waiting = offsets_of(np.bincount(raw.source, minlength=count)), np.bincount(raw.target, minlength=count)
    _sort_nodes(first, raw.target, raw.ilabel, waiting, order, frames)
    order = order[np.argsort(frames[order], kind="stable")]
    rank = np.empty(count, np.int32)
    rank[order] = np.arange(count)
    arcs = rank[raw.source], rank[raw.target], raw.ilabel, raw.olabel, raw.cost
    return Fst.of(0, raw.final[order], arcs), frames[order]


def costs_to_end(fst: Fst, costs: Array) -> Array:
    """Return the (nodes,) cost of the best path from each node of a sorted lattice to its end."""
    totals = fst.final.astype(np.float64)
    _best_paths(fst.target[::-1], fst.source[::-1], costs[::-1], totals)
    return totals


def _pruned(fst: Fst, frames: Array, costs: Array, beam: float, most_arcs: float) -> tuple[Fst, Array]:
    """Return the arcs of the paths within `beam` of the best, or within less if those are more than `most_arcs`."""
    forward, backward = np.full(len(fst.final), np.inf), costs_to_end(fst, costs)
    forward[0] = 0
    _best_paths(fst.source, fst.target, costs, forward)
    margins = forward[fst.source] + costs + backward[fst.target] - backward[0]
    if len(margins) > most_arcs:
        beam = min(beam, float(np.partition(margins, int(most_arcs))[int(most_arcs)]))
    kept, alive = margins <= beam + _ROUNDING, np.zeros(len(fst.final), bool)
    alive[0] = alive[fst.source[kept]] = alive[fst.target[kept]] = True
    number = np.cumsum(alive, dtype=np.int32) - 1
    ends = number[fst.source[kept]], number[fst.target[kept]]
    return Fst(0, fst.final[alive], *ends, fst.ilabel[kept], fst.olabel[kept], fst.cost[kept]), frames[alive]


@dataclass(frozen=True, eq=False)
class StateLattice:
    """A cell is a state at a frame. An arc's input label is 1 + the place of its cell among that frame's cells."""

    fst: Fst  # sorted by frame, and topologically; the costs are the graph's alone
    node_frames: Array  # (nodes,)
    cell_counts: Array  # (frames,)
    states: Array  # (cells,)
    starts_word: Array  # (cells,)
    scores: Array | None = None  # (cells,) the log-likelihoods that it was made with, if those were exact
    separators: Array | None = None  # the frames at which a CTC network's likeliest output is the word separator

    @classmethod
    def of(
        cls,
        raw: Fst,
        states: Array,
        starts_word: Array,
        scores_at: Callable[[Array, Array], Array] | None = None,
        density: float = math.inf,
    ) -> StateLattice:
        """Build a lattice from a decoder's connected raw lattice, whose input labels are 1 + an index into the two
        arrays.

        If `scores_at` gives the searched scores of (frames, labels), only the best `density` arcs a frame stay.
        """
        fst, frames = _sorted(raw)
        if scores_at is not None and len(fst.cost) > density * frames[-1]:
            costs, reading = fst.cost.astype(np.float64), fst.ilabel > 0
            costs[reading] -= scores_at(frames[fst.source[reading]], fst.ilabel[reading] - 1)
            fst, frames = _pruned(fst, frames, costs, 1e9, density * frames[-1])
        reading = fst.ilabel > 0
        keys = frames[fst.source[reading]].astype(np.int64) * len(states) + fst.ilabel[reading] - 1
        cells, cell_of_arc = np.unique(keys, return_inverse=True)
        cell_frames, columns = np.divmod(cells, len(states))
        counts = np.bincount(cell_frames)
        labels = np.zeros(len(reading), np.int32)
        labels[reading] = (np.arange(len(cells)) - offsets_of(counts)[cell_frames] + 1)[cell_of_arc]
        # Rounded now, so that a lattice gives the same words before and after it is stored.
        fst = replace(fst, ilabel=labels, cost=np.rint(fst.cost / _COST_STEP) * np.float32(_COST_STEP))
        return cls(fst, frames, counts, states[columns], starts_word[columns])

    @cached_property
    def first_cells(self) -> Array:
        return offsets_of(self.cell_counts)

    @cached_property
    def cell_frames(self) -> Array:
        return np.repeat(np.arange(len(self.cell_counts), dtype=np.int32), self.cell_counts)

    @cached_property
    def _arc_cells(self) -> Array:
        """Each arc's (frame, label) cell. An arc that reads nothing gets the number of cells."""
        fst = self.fst
        cells = self.first_cells[self.node_frames[fst.source]] + fst.ilabel - 1
        return np.where(fst.ilabel > 0, cells, len(self.states))

    def costs(self, scores: Array) -> Array:
        """Return each arc's graph and acoustic cost together, given each cell's scaled log-likelihood."""
        return np.asarray(self.fst.cost - np.append(scores, 0.0).astype(np.float64)[self._arc_cells])

    def _path_finder(self, scores: Array) -> Callable[[float, float], Array]:
        fst, acoustic = self.fst, np.append(scores, 0.0)[self._arc_cells]
        return partial(_cheapest_path, _Arcs(fst.source, fst.target, fst.olabel, fst.cost, fst.final), acoustic)

    def best_path(self, scores: Array) -> tuple[Array, Array]:
        """Return the best path's cell at each frame and its words, given each cell's scaled log-likelihood."""
        arcs = self._path_finder(scores)(1.0, 0.0)
        cells, words = self._arc_cells[arcs], self.fst.olabel[arcs]
        return cells[cells < len(self.states)], words[words > 0]

    def word_finder(self, likelihoods: Array) -> Callable[[float, float], bytes]:
        """Return a quick function of a scale and a word's penalty, whose value tells the best sentences apart."""
        find_path = self._path_finder(likelihoods)

        def find_words(scale: float, penalty: float) -> bytes:
            labels = self.fst.olabel[find_path(scale, penalty)]
            return bytes(labels[labels > 0])

        return find_words

    def with_word_costs(self, costs: Array) -> StateLattice:
        """Add each word's cost wherever the word is put out. `costs` is (words,)."""
        return replace(self, fst=replace(self.fst, cost=self.fst.cost + costs[self.fst.olabel].astype(np.float32)))

    def pruned(self, scores: Array, beam: float) -> StateLattice:
        """Prune the arcs to a beam. The lattice keeps all its cells."""
        fst, frames = _pruned(self.fst, self.node_frames, self.costs(scores), beam, math.inf)
        return replace(self, fst=fst, node_frames=frames)

    def posteriors(self, scores: Array) -> Array:
        """Return the (cells,) posteriors, given each cell's scaled log-likelihood."""
        fst, costs = self.fst, self.costs(scores)
        forward, backward = np.full(len(fst.final), 1e30), np.minimum(fst.final.astype(np.float64), 1e30)
        forward[0] = 0
        _add_paths(fst.source, fst.target, costs, forward)
        _add_paths(fst.target[::-1], fst.source[::-1], costs[::-1], backward)
        through = np.exp(np.maximum(backward[0] - forward[fst.source] - costs - backward[fst.target], -60))
        return np.bincount(self._arc_cells, through, len(scores) + 1)[:-1]

    def save(self, path: Path) -> None:
        fst = self.fst
        columns = {
            "final": fst.final.view(np.int32),
            "arc_counts": np.bincount(fst.source, minlength=len(fst.final)),
            "steps": fst.target - fst.source,
            "ilabel": fst.ilabel,
            "olabel": fst.olabel,
            "cost": np.rint(fst.cost / _COST_STEP),
            "node_counts": np.bincount(self.node_frames),
            "cell_counts": self.cell_counts,
            "cells": 2 * self.states + self.starts_word,
        }
        if self.separators is not None:
            columns["separators"] = self.separators
        parts = {name: _packed(column) for name, column in columns.items()}
        if self.scores is not None:
            parts["scores"] = self.scores.astype(np.float32).tobytes()
        sizes = json.dumps({name: len(part) for name, part in parts.items()})
        path.write_bytes(b"".join([sizes.encode(), b"\n", *parts.values()]))

    @classmethod
    def load(cls, path: Path) -> StateLattice:
        with path.open("rb") as file:
            parts = {name: file.read(size) for name, size in json.loads(file.readline()).items()}
        scores = np.frombuffer(parts.pop("scores"), np.float32).copy() if "scores" in parts else None
        unpacked = {name: _unpacked(part) for name, part in parts.items()}
        source, frames = (_owners(unpacked[name]) for name in ("arc_counts", "node_counts"))
        cost = unpacked["cost"].astype(np.float32) * np.float32(_COST_STEP)
        fst = Fst(
            0,
            unpacked["final"].view(np.float32),
            source,
            source + unpacked["steps"],
            unpacked["ilabel"],
            unpacked["olabel"],
            cost,
        )
        return cls(
            fst,
            frames,
            unpacked["cell_counts"],
            unpacked["cells"] >> 1,
            unpacked["cells"] & 1 == 1,
            scores,
            unpacked.get("separators"),
        )


def _owners(counts: Array) -> Array:
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def _packed(numbers: Array) -> bytes:
    """Compress integers, after a byte that says how many bytes each takes."""
    low, high = int(numbers.min(initial=0)), int(numbers.max(initial=0))
    width = next(size for size in (1, 2, 4) if -(1 << 8 * size - 1) <= low and high < 1 << 8 * size - 1)
    return bytes([width]) + isal_zlib.compress(numbers.astype(f"<i{width}").tobytes())


def _unpacked(packed: bytes) -> Array:
    return np.frombuffer(isal_zlib.decompress(packed[1:]), f"<i{packed[0]}").astype(np.int32)
