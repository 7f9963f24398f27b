"""From counts to probabilities. Order n is estimated from the order-n table alone, so any weighting is valid."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrlab.core.arrays import Array, in_threads, spans
from asrlab.core.errors import require_choice
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.model import NgramModel, log10
from asrlab.lm.text import BOS
from asrlab.lm.trie import BLOCK

SMOOTHINGS = ("kneser-ney", "witten-bell", "good-turing")
_KATZ_LIMIT = 5
_FALLBACK_KNESER_NEY = (0.0, 0.5, 1.0, 1.5)
_FALLBACK_GOOD_TURING = (0.0, 0.5)


@dataclass(frozen=True)
class Discount:
    """What is taken from a count of 0, 1, 2, ...: linear in between, and the last value beyond.

    That is the expected discount when a fractional count is rounded up or down at random.
    """

    taken: tuple[float, ...] = (0.0,)
    witten_bell: bool = False  # each distinct continuation adds one unseen event
    interpolate: bool = True  # otherwise Katz's back-off

    def kept(self, counts: Array) -> Array:
        if len(self.taken) == 1:
            return counts.astype(np.float64)
        if counts.dtype.kind != "f":
            return np.asarray(counts - np.array(self.taken).take(counts, mode="clip"))
        return np.asarray(counts - np.interp(counts, np.arange(len(self.taken)), self.taken))


def count_of_counts(counts: Array, highest: int) -> Array:
    """Return how many n-grams have count 0 ... `highest`. A fractional count is shared between its two neighbours."""
    totals = np.zeros(highest + 3)
    for part in spans(len(counts), BLOCK):
        values = np.minimum(counts[part], highest + 1)
        floors = values.astype(np.intp)
        totals += np.bincount(floors, minlength=len(totals))
        if values.dtype.kind == "f":
            moved = np.bincount(floors, values - floors, len(totals))
            totals += np.roll(moved, 1) - moved
    return totals[: highest + 1]


def _kneser_ney(n: Array) -> Discount:
    if (n[1:4] > 0).all():
        y = n[1] / (n[1] + 2 * n[2])
        taken = [float(r - (r + 1) * y * n[r + 1] / n[r]) for r in (1, 2, 3)]
        if all(0 < d <= r for r, d in enumerate(taken, 1)):
            return Discount((0.0, *taken))
    return Discount(_FALLBACK_KNESER_NEY)


def _good_turing(n: Array) -> Discount:
    for limit in range(_KATZ_LIMIT, 1, -1):
        if (n[1 : limit + 2] > 0).all() and (common := (limit + 1) * n[limit + 1] / n[1]) < 1:
            ratios = [((r + 1) * n[r + 1] / (r * n[r]) - common) / (1 - common) for r in range(1, limit + 1)]
            if all(0 < ratio < 1 for ratio in ratios):
                return Discount((0.0, *(float(r * (1 - d)) for r, d in enumerate(ratios, 1)), 0.0), interpolate=False)
    return Discount(_FALLBACK_GOOD_TURING, interpolate=False)


def effective_counts(counts: Counts, smoothing: str) -> Counts:
    """Return the counts that a smoothing works on. Below its top order, Kneser-Ney counts distinct left neighbours."""
    require_choice("smoothing", smoothing, SMOOTHINGS)
    if smoothing != "kneser-ney":
        return counts
    trie, values = counts.trie, list(counts.values)
    sentence_start = slice(BOS, BOS + 1)  # these n-grams have no left neighbour, and keep their counts
    for n in trie.orders[:-1]:
        above = counts.values[n]
        neighbours = np.zeros(trie.size(n), above.dtype)
        for part in spans(len(above), BLOCK):
            np.add.at(neighbours, trie.suffix(n + 1)[part], np.minimum(above[part], 1))
        neighbours[sentence_start] = values[n - 1][sentence_start]
        values[n - 1] = neighbours
        sentence_start = slice(*trie.children(n + 1)[[sentence_start.start, sentence_start.stop]])
    return Counts(trie, tuple(values))


def low_counts(counts: Array) -> Array:
    """Return the counts of counts, which are all that a discount depends on. They add over shards."""
    return count_of_counts(counts, _KATZ_LIMIT + 1)


def fit_discount(low: Array, smoothing: str) -> Discount:
    if smoothing == "witten-bell":
        return Discount(witten_bell=True)
    return _kneser_ney(low) if smoothing == "kneser-ney" else _good_turing(low)


def fit_discounts(effective: Counts, smoothing: str) -> list[Discount]:
    return [fit_discount(low_counts(table), smoothing) for table in effective.values]


def discounted(counts: Counts, discounts: Sequence[Discount], like: Counts | None = None) -> Counts:
    """Settle what is kept of each count before it is weighted: a count of 1 times 300 is still one observation.

    With `like`, each value loses the same share as the count of that n-gram there.
    """
    if discounts[0].witten_bell:
        return counts
    observed = (like or counts).values
    shares = (
        discount.kept(table) / np.maximum(table, 1e-30) for discount, table in zip(discounts, observed, strict=True)
    )
    return replace(
        counts, kept=tuple((t * share).astype(np.float32) for t, share in zip(counts.values, shares, strict=True))
    )


def distributions(
    counts: Array, kept: Array, sizes: Array, lower: Array, discount: Discount, closed: Array | None
) -> tuple[Array, Array]:
    """Return probabilities of the n-grams and back-off weights of their histories, each of which has
    `sizes` n-grams.
    """
    starts = np.cumsum(sizes) - sizes

    def summed(values: Array) -> Array:
        return np.add.reduceat(values, starts, dtype=np.float64)

    total = summed(counts)
    if closed is not None:
        kept = np.where(np.repeat(closed, sizes), counts, kept)
    mass = summed(kept)
    if discount.witten_bell:
        total = total + summed(counts > 0)
    elif not discount.interpolate:
        total = np.where(
            mass >= total * (1 - 1e-6), total + 1, total
        )  # unseen words need mass even if nothing was taken
    if closed is not None:
        total = np.where(closed, mass, total)
    total[total <= 0] = 1
    backoff = np.maximum(1 - mass / total, 0)
    kept = kept / np.repeat(total, sizes)
    if discount.interpolate:
        return kept + np.repeat(backoff, sizes) * lower, backoff
    # Where the seen words leave the lower order nothing to back off to, the spare mass is interpolated instead.
    unseen = 1 - summed(lower * (counts > 0))
    full = unseen < 1e-4
    backoff = np.where(full, backoff, backoff / np.maximum(unseen, 1e-4))
    return kept + np.repeat(backoff, sizes) * lower * ((counts == 0) | np.repeat(full, sizes)), backoff


def unigram_probabilities(counts: Array, kept: Array, listed: Array, discount: Discount) -> Array:
    uniform, discount = listed / listed.sum(), replace(discount, interpolate=True)
    probabilities, _ = distributions(counts * listed, kept * listed, np.array([len(listed)]), uniform, discount, None)
    return probabilities.astype(np.float32)


def smooth(
    effective: Counts, discounts: Sequence[Discount], unlisted: Array | None = None, closed: Array | None = None
) -> NgramModel:
    """Estimate a model. Words marked `unlisted` get no unigram probability, and `closed` ones never back off."""
    trie = effective.trie
    listed = np.ones(len(trie.words), bool) if unlisted is None else ~unlisted
    listed[BOS] = False

    def tables(n: int, rows: slice) -> tuple[Array, Array]:
        counts = effective.values[n - 1][rows]
        return counts, effective.kept[n - 1][rows] if effective.kept else discounts[n - 1].kept(counts)

    probabilities, backoffs = [unigram_probabilities(*tables(1, slice(None)), listed, discounts[0])], []

    def estimate_order(n: int) -> None:
        children, suffix, below = trie.children(n), trie.suffix(n), probabilities[-1]
        probability, backoff = np.empty(trie.size(n), np.float32), np.ones(trie.size(n - 1), np.float32)

        def estimate_block(bounds: tuple[int, int]) -> None:
            start, stop = bounds
            sizes = np.diff(children[start : stop + 1])
            histories = start + np.flatnonzero(sizes)
            if len(histories):
                rows = slice(children[start], children[stop])
                shut = closed[histories] if n == 2 and closed is not None else None
                probability[rows], backoff[histories] = distributions(
                    *tables(n, rows), sizes[sizes > 0], below[suffix[rows]], discounts[n - 1], shut
                )

        cuts = [*np.unique(trie.history(n)[::BLOCK]).tolist(), trie.size(n - 1)]
        list(in_threads(estimate_block, itertools.pairwise(cuts)))
        probabilities.append(probability)
        backoffs.append(backoff)

    for n in trie.orders[1:]:
        estimate_order(n)
    return NgramModel(trie, tuple(log10(p, out=p) for p in probabilities), tuple(log10(b, out=b) for b in backoffs))


def estimate(counts: Counts, smoothing: str = "kneser-ney") -> NgramModel:
    """Return a back-off model from whole or weighted counts."""
    effective = effective_counts(counts, smoothing)
    return smooth(effective, fit_discounts(effective, smoothing))
