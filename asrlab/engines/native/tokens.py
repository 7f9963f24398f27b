"""The compiled loops of token passing. A token is a graph state with an LM history, at one frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, subroutine
from asrlab.engines.native.tables import Grammar, SearchGraph
from asrlab.models.gmm.untied import TiledScores, read_score
from asrlab.wfst.word_graphs import BACKOFF

# Costs count from the best token of the frame before, which keeps them exact in single precision.
TOKEN = np.dtype([("state", "i4"), ("history", "i4"), ("cost", "f4")])
# `graph_cost` includes the LM's. `total` is what the target token costs by way of this link.
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("graph_cost", "f4"), ("total", "f4")])
# The tokens from `first_token` to `tokens` are those of the newest frame. None may cost `limit` or more.
PROGRESS = np.dtype(
    [(name, "i8") for name in ("frames", "first_token", "tokens", "links", "waiting")] + [("limit", "f4")], align=True
)
HISTOGRAM_BINS = 256
_BEAM_MARGIN = np.float32(0.5)  # as in Kaldi, the beam that max_active leaves is this much wider for the next frame
_EPSILONS = -1
_INFINITY = np.float32(np.inf)


class Beams(NamedTuple):
    beam: np.float32
    lattice_beam: np.float32
    max_active: int


class Scores(NamedTuple):
    """An utterance's scaled log-likelihoods: a whole `table`, or else `tiled`."""

    table: Array  # (frames, columns)
    tiled: TiledScores
    best: Array  # (frames,) no score of the frame is higher


class Trellis(NamedTuple):
    """The tokens of one utterance, and the links between them in topological order."""

    progress: Array  # (1,) of PROGRESS
    tokens: Array  # (capacity,) of TOKEN
    links: Array  # (capacity,) of LINK
    slots: Array  # a hash table of the newest frame's tokens; its size is a power of two
    waiting: Array  # those of them that have epsilon arcs
    histogram: Array  # (HISTOGRAM_BINS + 1,)
    looked_up: Array  # (frames, columns) which scores were read, or empty if they are not counted


@subroutine
def _hash(first: int, second: int, size: int) -> int:
    return (first * 2654435761 + second * 40503551) >> 10 & size - 1


@subroutine
def _next_history(grammar: Grammar, history: int, word: int) -> tuple[int, np.float32]:
    """Return the history after a word, and the word's LM cost less its look-ahead. That is infinite if it is barred."""
    entry = grammar.memo[_hash(history, word, len(grammar.memo))]
    if entry.history != history or entry.word != word:
        entry.history, entry.word, entry.cost = history, word, _INFINITY
        cost = -grammar.look_ahead[word]
        while True:
            first, end = grammar.first_arc[history], grammar.first_arc[history + 1]
            arc, size = first, end - first
            while size > 1:
                half = size >> 1
                arc += half if grammar.words[arc + half] <= word else 0
                size -= half
            if size and grammar.words[arc] == word:
                entry.next_history, entry.cost = grammar.targets[arc], cost + grammar.costs[arc]
                break
            if not size or grammar.words[first] != BACKOFF:
                break
            history, cost = grammar.targets[first], cost + grammar.costs[first]
    return entry.next_history, entry.cost


@subroutine
def _best_and_width(trellis: Trellis, beams: Beams) -> tuple[int, np.float32]:
    """Return the newest frame's best token, and the beam that keeps about `max_active` of its tokens."""
    tokens, histogram = trellis.tokens, trellis.histogram
    first, end = trellis.progress[0].first_token, trellis.progress[0].tokens
    best, lowest = first, _INFINITY
    for number in range(first, end):
        if tokens[number].cost < lowest:
            best, lowest = number, tokens[number].cost
    if end - first > beams.max_active:
        bin_width, count = beams.beam / np.float32(HISTOGRAM_BINS), 0
        for place in range(len(histogram)):
            histogram[place] = 0
        for number in range(first, end):
            histogram[min(int((tokens[number].cost - lowest) / bin_width), HISTOGRAM_BINS)] += 1
        for place in range(HISTOGRAM_BINS):
            count += histogram[place]
            if count > beams.max_active:
                return best, np.float32(place + 1) * bin_width
    return best, beams.beam


class _Step(NamedTuple):
    """What all tokens share as they follow their arcs into the newest frame."""

    frame: np.int64  # the one that emitting arcs read; _EPSILONS while they follow epsilon arcs
    best_score: np.float32  # of that frame, over all columns
    beam: np.float32
    lattice_beam: np.float32


@subroutine
def _follow_arcs(
    graph: SearchGraph,
    grammar: Grammar,
    scores: Scores,
    trellis: Trellis,
    step: _Step,
    source: int | np.int64,
    cost: np.float32,
) -> bool:
    """Pass a token of this cost along its arcs. Returns False if the trellis has no room for that."""
    progress, tokens, slots = trellis.progress[0], trellis.tokens, trellis.slots
    state, source_history = graph.states[tokens[source].state], tokens[source].history
    emits = step.frame != _EPSILONS
    first, end = (state.first_emitting, state.end) if emits else (state.first_arc, state.first_emitting)
    if max(progress.tokens, progress.links) + end - first > len(
        tokens
    ) or progress.tokens - progress.first_token + end - first > len(trellis.waiting):
        return False
    for number in range(first, end):
        arc = graph.arcs[number]
        graph_cost, history, total = arc.cost, source_history, cost + arc.cost
        if emits:
            if total - step.best_score >= progress.limit:
                break  # the later arcs cost even more
            if len(scores.table):
                total -= scores.table[step.frame, arc.column]
            else:
                total -= read_score(scores.tiled, step.frame, arc.column)
            if len(trellis.looked_up):
                trellis.looked_up[step.frame, arc.column] = True
        if arc.word and total < progress.limit:
            history, lm_cost = _next_history(grammar, history, arc.word)
            graph_cost, total = graph_cost + lm_cost, total + lm_cost
        if total >= progress.limit:
            continue
        progress.limit = min(progress.limit, total + step.beam)

        slot = _hash(arc.target, history, len(slots))
        while slots[slot] >= progress.first_token and (
            tokens[slots[slot]].state != arc.target or tokens[slots[slot]].history != history
        ):
            slot = slot + 1 & len(slots) - 1
        if slots[slot] < progress.first_token:
            slots[slot], token = progress.tokens, tokens[progress.tokens]
            token.state, token.history, token.cost = arc.target, history, total
            trellis.waiting[progress.waiting] = progress.tokens
            progress.waiting += graph.states[arc.target].first_arc < graph.states[arc.target].first_emitting
            progress.tokens += 1
        target = tokens[slots[slot]]
        if total <= target.cost + step.lattice_beam:
            target.cost = min(target.cost, total)
            link = trellis.links[progress.links]
            link.source, link.target, link.arc = source, slots[slot], number
            link.graph_cost, link.total = graph_cost, total
            progress.links += 1
    return True


@subroutine
def _follow_epsilons(graph: SearchGraph, grammar: Grammar, scores: Scores, trellis: Trellis, beams: Beams) -> bool:
    """Follow the newest frame's epsilon arcs, by depth, so that a token's cost is settled before it is passed on."""
    progress, depth = trellis.progress[0], 0
    step = _Step(np.int64(_EPSILONS), np.float32(0), beams.beam, beams.lattice_beam)
    while progress.waiting:
        place = postponed = 0
        while place < progress.waiting:
            number = trellis.waiting[place]
            token = trellis.tokens[number]
            place += 1
            if graph.states[token.state].depth > depth:
                trellis.waiting[postponed] = number
                postponed += 1
            elif token.cost < progress.limit and not _follow_arcs(
                graph, grammar, scores, trellis, step, np.int64(number), token.cost
            ):
                return False
        progress.waiting, depth = postponed, depth + 1
    return True


@subroutine
def _read_frame(graph: SearchGraph, grammar: Grammar, scores: Scores, trellis: Trellis, beams: Beams) -> bool:
    """Pass the newest frame's tokens on to the next frame, the best first, since it sets a tight limit."""
    progress, tokens = trellis.progress[0], trellis.tokens
    best, width = _best_and_width(trellis, beams)
    beam = min(beams.beam, width + _BEAM_MARGIN)
    step = _Step(progress.frames, scores.best[progress.frames], beam, beams.lattice_beam)
    first, end, lowest = progress.first_token, progress.tokens, tokens[best].cost
    progress.first_token, progress.limit = end, _INFINITY
    for place in range(first - 1, end):
        number = best if place < first else place
        cost = tokens[number].cost - lowest
        if place != best and cost <= width and not _follow_arcs(graph, grammar, scores, trellis, step, number, cost):
            return False
    return True


@kernel
def pass_tokens(graph: SearchGraph, grammar: Grammar, scores: Scores, beams: Beams, trellis: Trellis) -> bool:
    """Search on from `progress.frames`, until the last frame or until no token is left.

    Returns False if the trellis is full. It then stands as it did after the last whole frame. Frame -1 only follows
    the start token's epsilon arcs.
    """
    progress = trellis.progress[0]
    while progress.frames < len(scores.best) and progress.first_token < progress.tokens:
        frame, before = progress.frames, (progress.first_token, progress.tokens, progress.links)
        progress.waiting = 1 if frame < 0 else 0
        has_room = frame < 0 or _read_frame(graph, grammar, scores, trellis, beams)
        if not (has_room and _follow_epsilons(graph, grammar, scores, trellis, beams)):
            progress.first_token, progress.tokens, progress.links = before
            return False
        progress.frames += 1
    return True


@kernel
def mark_links(tokens: Array, links: Array, beam: np.float32, margins: Array, is_kept: Array) -> None:
    """Mark the links of the paths within `beam` of the best.

    `margins` says how much worse than the best path the best one through each token is. It is given for the last
    frame, and filled in for the others.
    """
    for number in range(len(links) - 1, -1, -1):
        link = links[number]
        if margins[link.target] <= beam:
            margin = margins[link.target] + (link.total - tokens[link.target].cost)
            if margin <= beam:
                is_kept[number] = True
                margins[link.source] = min(margins[link.source], margin)
