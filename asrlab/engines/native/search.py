"""The native beam search of one utterance: its best path, or its lattice."""

from __future__ import annotations

import numpy as np

from asrlab.core.arrays import Array
from asrlab.engines.native.tables import Grammar, SearchGraph
from asrlab.engines.native.tokens import (
    HISTOGRAM_BINS,
    LINK,
    PROGRESS,
    TOKEN,
    Beams,
    Scores,
    Trellis,
    mark_links,
    pass_tokens,
)
from asrlab.models.gmm.untied import NO_TILES, TiledScores
from asrlab.wfst.fst import Fst
from asrlab.wfst.search import BestPath

_CAPACITY = 1 << 20  # tokens and links, which take 32 MB
_CAPACITY_PER_SLOT = 16


def _empty_trellis(capacity: int) -> Trellis:
    slots = np.empty(capacity // _CAPACITY_PER_SLOT, np.int32)
    return Trellis(
        np.zeros(1, PROGRESS),
        np.empty(capacity, TOKEN),
        np.empty(capacity, LINK),
        slots,
        np.empty(len(slots) // 2, np.int32),
        np.empty(HISTOGRAM_BINS + 1, np.int32),
        np.zeros((0, 0), bool),
    )


def _prune(trellis: Trellis, last_margins: Array, beam: np.float32, pruned: Trellis) -> None:
    """Write the paths within `beam` of the best into `pruned`, which may be the same trellis.

    `last_margins` says how far behind the best each of the newest frame's tokens is.
    """
    frames, first_token, token_count, link_count, _, limit = trellis.progress[0].tolist()
    margins, is_kept = np.full(token_count, np.inf, np.float32), np.zeros(link_count, bool)
    margins[first_token:] = last_margins
    mark_links(trellis.tokens, trellis.links[:link_count], beam, margins, is_kept)
    alive, links = np.flatnonzero(margins <= beam), trellis.links.take(np.flatnonzero(is_kept))
    new_numbers = np.empty(token_count, np.int32)
    new_numbers[alive] = np.arange(len(alive))
    links["source"], links["target"] = new_numbers[links["source"]], new_numbers[links["target"]]
    pruned.tokens[: len(alive)], pruned.links[: len(links)] = trellis.tokens.take(alive), links
    pruned.progress[0] = frames, np.searchsorted(alive, first_token), len(alive), len(links), 0, limit


def _searched(scores: Array | TiledScores) -> Scores:
    if isinstance(scores, TiledScores):
        return Scores(np.zeros((0, 0), np.float32), scores, np.full(scores.frames, 1e30, np.float32))
    return Scores(scores, NO_TILES, scores.max(axis=1))


class NativeSearch:
    """Implements `LoadedGraph`. Its memory is a fixed buffer, which grows only if a lattice does not fit into it."""

    takes_scores_on_demand = True

    def __init__(
        self, graph: SearchGraph, grammar: Grammar, max_active: int, partial: bool, capacity: int = _CAPACITY
    ) -> None:
        self._graph, self._grammar, self._max_active, self._partial = graph, grammar, max_active, partial
        self._buffer = _empty_trellis(capacity)

    def _forward(self, scores: Array, beams: Beams, looked_up: Array | None = None) -> Trellis:
        trellis, searched = self._buffer, _searched(scores)
        trellis.progress[0] = -1, 0, 1, 0, 0, beams.beam
        trellis.tokens[0] = self._graph.start, self._grammar.start, 0
        while True:
            frames_before = int(trellis.progress["frames"][0])
            trellis.slots[:], trellis.waiting[0] = -1, 0
            counting = trellis if looked_up is None else trellis._replace(looked_up=looked_up)
            if pass_tokens(self._graph, self._grammar, searched, beams, counting):
                return trellis
            # Any of the newest tokens may yet lie on the best path, so pruning now changes no result.
            _prune(trellis, np.zeros(1), beams.lattice_beam, trellis)
            progress = trellis.progress[0]
            if progress["frames"] == frames_before or progress["links"] > len(trellis.links) // 2:
                smaller, trellis = trellis, _empty_trellis(2 * len(trellis.links))
                _prune(smaller, np.zeros(1), beams.lattice_beam, trellis)

    def _final_costs(self, tokens: Array) -> Array:
        return np.asarray(self._graph.final[tokens["state"]] + self._grammar.final[tokens["history"]])

    def _search(self, scores: Array, beam: float, lattice_beam: float) -> tuple[Array, Array, Array, bool] | None:
        """Return the pruned tokens, their links, each token's final cost, and whether the paths end a sentence."""
        beams = Beams(np.float32(beam), np.float32(lattice_beam), self._max_active)
        trellis = self._forward(scores, beams)
        progress = trellis.progress[0]
        last = trellis.tokens[progress["first_token"] : progress["tokens"]]
        final = self._final_costs(last)
        finished = bool(np.isfinite(final).any())
        if not len(last) or not (finished or self._partial):
            return None
        final = final if finished else np.zeros(len(last), np.float32)
        totals = last["cost"] + final
        margins = totals - totals.min()
        _prune(trellis, margins, beams.lattice_beam, trellis)
        tokens = trellis.tokens[: progress["tokens"]]
        all_final = np.full(len(tokens), np.inf, np.float32)
        all_final[progress["first_token"] :] = self._final_costs(tokens[progress["first_token"] :]) if finished else 0
        return tokens, trellis.links[: progress["links"]], all_final, finished

    def lattice(self, scores: Array, beam: float, lattice_beam: float) -> tuple[Fst, bool] | None:
        if (result := self._search(scores, beam, lattice_beam)) is None:
            return None
        _, links, final, finished = result
        arcs = self._graph.arcs[links["arc"]]
        columns = links["source"], links["target"], arcs["column"] + 1, arcs["word"], links["graph_cost"]
        return Fst.of(0, final, columns), finished

    def best_path(self, scores: Array, beam: float) -> BestPath | None:
        if (result := self._search(scores, beam, 0.0)) is None:
            return None
        tokens, links, final, finished = result
        link_into = {target: number for number, target in enumerate(links["target"].tolist())}
        sources, token, path = links["source"].tolist(), int((tokens["cost"] + final).argmin()), []
        while token:
            path.append(link_into[token])
            token = sources[path[-1]]
        arcs = self._graph.arcs[links["arc"][path[::-1]]]
        return BestPath(arcs["column"][arcs["column"] >= 0], arcs["word"][arcs["word"] > 0].tolist(), finished)

    def effort(self, scores: Array, beam: float) -> int:
        looked_up = np.zeros((len(_searched(scores).best), self._graph.arcs["column"].max() + 1), bool)
        self._forward(scores, Beams(np.float32(beam), np.float32(0), self._max_active), looked_up)
        return int(looked_up.sum())
