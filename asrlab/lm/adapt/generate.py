"""New phrases from old ones, by cutting and rejoining (Matsunaga and Shikano)."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.estimate.counts import count_ngrams
from asrlab.lm.estimate.smoothing import estimate
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, Text

Phrase = tuple[str, ...]
_ORDER = 3
# Candidates are drawn in order of a likelihood that ignores the seam, then ranked by the true one.
_SURPLUS = 4


def _token_scores(model: NgramModel, phrases: Sequence[Phrase]) -> list[Array]:
    """Return, for each phrase, the log10 probability of each unit and of its end."""
    text = Text.of(phrases).over(model.words)
    return np.split(model.score_text(text.ids)[text.ids != BOS], (text.offsets - np.arange(len(text) + 1))[1:-1])


class _Halves:
    """Every way to cut every training phrase in two, with each half's log likelihood at its best."""

    def __init__(self, phrases: Sequence[Phrase], model: NgramModel) -> None:
        self.after: dict[Phrase, list[Phrase]] = {}
        self.before: dict[Phrase, list[Phrase]] = {}
        self.head_score: dict[Phrase, float] = {}
        self.tail_score: dict[Phrase, float] = {}
        for phrase, scores in zip(phrases, _token_scores(model, phrases), strict=True):
            sums = np.cumsum(scores).tolist()
            for cut in range(1, len(phrase)):
                head, tail = phrase[:cut], phrase[cut:]
                self.after.setdefault(head, []).append(tail)
                self.before.setdefault(tail, []).append(head)
                self.head_score[head] = sums[cut - 1]
                self.tail_score[tail] = max(sums[-1] - sums[cut - 1], self.tail_score.get(tail, -np.inf))
        for tails in self.after.values():
            tails.sort(key=lambda tail: -self.tail_score[tail])
        for heads in self.before.values():
            heads.sort(key=lambda head: -self.head_score[head])

    def joins(self) -> Iterator[Phrase]:
        """Yield, for each cut (a, b), a first half seen before b joined to a second half seen after a, likeliest first.

        The pairs of a cut form a sorted grid, and a heap holds only the frontier of each grid.
        """
        grids = list(
            {
                (tuple(self.before[tail]) if len(self.before[tail]) < 8 else tail, head): (self.before[tail], tails)
                for head, tails in self.after.items()
                for tail in tails
                if len(tails) > 1 and len(self.before[tail]) > 1
            }.values()
        )

        def entry(grid: int, i: int, j: int) -> tuple[float, int, int, int]:
            heads, tails = grids[grid]
            return -self.head_score[heads[i]] - self.tail_score[tails[j]], grid, i, j

        heap = [entry(grid, 0, 0) for grid in range(len(grids))]
        heapq.heapify(heap)
        while heap:
            _, grid, i, j = heapq.heappop(heap)
            heads, tails = grids[grid]
            yield heads[i] + tails[j]
            if j + 1 < len(tails):
                heapq.heappush(heap, entry(grid, i, j + 1))
            if j == 0 and i + 1 < len(heads):
                heapq.heappush(heap, entry(grid, i + 1, 0))


def generate_phrases(phrases: Sequence[Sequence[str]], count: int, threshold: float | None = None) -> list[Phrase]:
    """Return up to `count` phrases that are not among the given ones, in order of trigram likelihood.

    `threshold` is the least log10 likelihood that a phrase must have.
    """
    known = dict.fromkeys(tuple(phrase) for phrase in phrases if phrase)
    if not known or not count:
        return []
    model = estimate(count_ngrams(Text.of(phrases), _ORDER), "witten-bell")
    generated: dict[Phrase, None] = {}
    for phrase in itertools.islice(_Halves(list(known), model).joins(), 100 * _SURPLUS * count):
        if phrase not in known:
            generated[phrase] = None
            if len(generated) == _SURPLUS * count:
                break
    candidates = list(generated)
    if not candidates:
        return []
    scores = np.array([scores.sum() for scores in _token_scores(model, candidates)])
    best = np.argsort(-scores, kind="stable")[:count]
    return [candidates[i] for i in best if threshold is None or scores[i] >= threshold]
