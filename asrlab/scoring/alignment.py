"""Aligning a hypothesis with its reference, where either may have several readings."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from asrlab.scoring.alternatives import Choice, Reading, Word

Alignment = list[tuple[str | None, str | None]]
"""(reference word, hypothesis word) pairs. None stands opposite an insertion or a deletion."""


class Rewording(NamedTuple):
    """Other words that may stand for those of a hypothesis from `start` to before `stop`."""

    start: int
    stop: int
    words: Sequence[str]


Rewordings = Callable[[Sequence[str], Sequence[str]], Iterable[Rewording]]
"""Gives the rewordings for some consecutive words of a hypothesis. Its first argument is the reference."""


class Costs(NamedTuple):
    substitution: int
    gap: int  # an insertion or a deletion
    optional_gap: int  # an optional word that is left out
    empty_reading: int  # the alternative `@`


SCLITE = Costs(4_000, 3_000, 2_000, 1)
FEWEST_ERRORS = Costs(10**9 + 4_000, 10**9 + 3_000, 2_000, 1)
"""Between alignments with equally many errors, sclite's weights decide."""

_MOST_CELLS = 2500  # a larger table is divided where both sides agree
_ANCHOR_WORDS = 6


def _numbered(reference: Sequence[object], hypothesis: Sequence[object]) -> tuple[list[int], list[int]]:
    """Return both sides as numbers, since rapidfuzz would compare only the hashes of words."""
    numbers: dict[object, int] = {}
    first = [numbers.setdefault(word, len(numbers)) for word in reference]
    return first, [numbers.setdefault(word, len(numbers)) for word in hypothesis]


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> Alignment:
    """Return an alignment with the fewest errors."""
    pairs: Alignment = []
    for _, start, stop, first, last in Levenshtein.opcodes(*_numbered(reference, hypothesis)).as_list():
        pairs += itertools.zip_longest(reference[start:stop], hypothesis[first:last])
    return pairs


class _Arc(NamedTuple):
    word: str | None  # None for the start, and for an empty reading
    is_optional: bool
    before: Sequence[int]  # the arcs that may come before it


class _WordGraph:
    """All readings of a transcript. Arc 0 is the start, and each arc is listed after those that lead to it."""

    def __init__(self, reading: Reading, rewordings: Callable[[Sequence[str]], Iterable[Rewording]]) -> None:
        self._rewordings = rewordings
        self.arcs = [_Arc(None, False, ())]
        self.last = self._add_reading(reading, [0])

    def _add_arc(self, word: str | None, before: Sequence[int], is_optional: bool = False) -> list[int]:
        self.arcs.append(_Arc(word, is_optional, before))
        return [len(self.arcs) - 1]

    def _add_words(self, words: Sequence[Word], before: Sequence[int]) -> Sequence[int]:
        ending_at: dict[int, list[Rewording]] = {}
        for rewording in self._rewordings([word.text for word in words]):
            ending_at.setdefault(rewording.stop, []).append(rewording)
        reaching = [before]
        for stop, word in enumerate(words, 1):
            ends = self._add_arc(word.text, reaching[-1], word.optional)
            for rewording in ending_at.get(stop, ()):
                last = reaching[rewording.start]
                for text in rewording.words:
                    last = self._add_arc(text, last)
                ends += last
            reaching.append(ends)
        return reaching[-1]

    def _add_choice(self, choice: Choice, before: Sequence[int]) -> list[int]:
        ends: list[int] = []
        for reading in choice.readings:
            ends += self._add_reading(reading, before) if reading else self._add_arc(None, before)
        return ends

    def _add_reading(self, reading: Reading, before: Sequence[int]) -> Sequence[int]:
        words: list[Word] = []
        for item in reading:
            if isinstance(item, Word):
                words.append(item)
            else:
                before = self._add_choice(item, self._add_words(words, before))
                words = []
        return self._add_words(words, before)


def _gap_cost(arc: _Arc, costs: Costs) -> int:
    if arc.word is None:
        return costs.empty_reading
    return costs.optional_gap if arc.is_optional else costs.gap


def _cheapest_paths(reference: _WordGraph, hypothesis: _WordGraph, costs: Costs) -> list[list[tuple[float, int, int]]]:
    """Return, for each pair of arcs, the cost of the best path that ends in both, and the pair before.

    Ties go to a substitution, then to an insertion, and then to a deletion, as in sclite.
    """
    insertion_costs = [_gap_cost(arc, costs) for arc in hypothesis.arcs]
    table: list[list[tuple[float, int, int]]] = []
    for i, reference_arc in enumerate(reference.arcs):
        deletion_cost = _gap_cost(reference_arc, costs)
        row: list[tuple[float, int, int]] = []
        for j, (word, _, before) in enumerate(hypothesis.arcs):
            best = (float("inf") if i or j else 0, 0, 0)
            if word is not None and reference_arc.word is not None:
                step = 0 if word == reference_arc.word else costs.substitution
                for above, left in itertools.product(reference_arc.before, before):
                    if table[above][left][0] + step < best[0]:
                        best = (table[above][left][0] + step, above, left)
            for left in before:
                if row[left][0] + insertion_costs[j] < best[0]:
                    best = (row[left][0] + insertion_costs[j], i, left)
            for above in reference_arc.before:
                if table[above][j][0] + deletion_cost < best[0]:
                    best = (table[above][j][0] + deletion_cost, above, j)
            row.append(best)
        table.append(row)
    return table


def _align_graphs(reference: _WordGraph, hypothesis: _WordGraph, costs: Costs) -> Alignment:
    table = _cheapest_paths(reference, hypothesis, costs)
    i, j = min(itertools.product(reference.last, hypothesis.last), key=lambda pair: table[pair[0]][pair[1]][0])
    pairs: Alignment = []
    while i or j:
        _, above, left = table[i][j]
        reference_arc = reference.arcs[0 if above == i else i]
        hypothesis_arc = hypothesis.arcs[0 if left == j else j]
        if reference_arc.is_optional and hypothesis_arc.word is None:
            pairs.append((reference_arc.word, reference_arc.word))
        elif reference_arc.word or (hypothesis_arc.word and not hypothesis_arc.is_optional):
            pairs.append((reference_arc.word, hypothesis_arc.word))
        i, j = above, left
    return pairs[::-1]


def _stretches(reference: Reading, hypothesis: Reading) -> Iterator[tuple[Reading, Reading]]:
    """Divide long transcripts in the middle of each run of words on which they agree."""
    cuts = [(0, 0)]
    if len(reference) * len(hypothesis) > _MOST_CELLS:
        sides = (
            [item.text if isinstance(item, Word) else object() for item in side] for side in (reference, hypothesis)
        )
        for run in Levenshtein.opcodes(*_numbered(*sides)).as_matching_blocks():
            inside = range(_ANCHOR_WORDS // 2, run.size - _ANCHOR_WORDS // 2 + 1)
            cuts += [(run.a + offset, run.b + offset) for offset in inside[:1]]
            cuts += [(run.a + offset, run.b + offset) for offset in inside[1:][-1:]]
    for (i, j), (stop, last) in itertools.pairwise([*cuts, (len(reference), len(hypothesis))]):
        yield reference[i:stop], hypothesis[j:last]


def align_readings(reference: Reading, hypothesis: Reading, costs: Costs, rewordings: Rewordings) -> Alignment:
    """Align the two readings that fit each other best.

    A reference's optional word that is left out counts as a word, and as right.
    """
    pairs: Alignment = []
    for reference_part, hypothesis_part in _stretches(reference, hypothesis):
        if reference_part == hypothesis_part and all(isinstance(item, Word) for item in reference_part):
            pairs += [(word.text, word.text) for word in reference_part if isinstance(word, Word)]
            continue
        reference_graph = _WordGraph(reference_part, lambda _: ())
        words = [arc.word for arc in reference_graph.arcs if arc.word]
        hypothesis_graph = _WordGraph(hypothesis_part, functools.partial(rewordings, words))
        pairs += _align_graphs(reference_graph, hypothesis_graph, costs)
    return pairs
