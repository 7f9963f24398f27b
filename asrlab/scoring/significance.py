"""Is a difference real? Bootstrap intervals, the sign-flip test, and the tests that NIST's tools give."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from asrlab.core.arrays import Array, spans
from asrlab.scoring.alignment import Alignment
from asrlab.scoring.wer import ErrorCounts

RESAMPLES, LEAST_SPEAKERS = 10_000, 5
_MOST_EXACT_UNITS, _MOST_STEPS = 500, 100_000
_MOST_KEPT_UNITS = 3000
_ANCHOR_WORDS = 2
_LONGEST_UNIT, _BLOCK_WORDS = 150, 40


@dataclass(frozen=True)
class Comparison:
    difference: float  # WER of the system minus WER of the baseline
    interval: tuple[float, float]  # 95%, of that difference
    relative_gain: float
    p_bootstrap: float  # two-sided
    p_matched_pairs: float  # two-sided


def _blocks(columns: int) -> list[slice]:
    return spans(RESAMPLES, max(1, (1 << 18) // columns))


@functools.lru_cache(maxsize=4)
def _draws(units: int, seed: int) -> Array:
    """Return how often each resample has each unit, as (RESAMPLES, units)."""
    random, counts = np.random.default_rng(seed), np.empty((RESAMPLES, units), np.uint8)
    for block in (counts[part] for part in _blocks(units)):
        drawn = random.integers(units, size=block.shape) + units * np.arange(len(block))[:, None]
        block[:] = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
    return counts


@functools.lru_cache(maxsize=8)
def _resampled_sums(cells: bytes, columns: int, seed: int) -> Array:
    table = np.frombuffer(cells).reshape(-1, columns)
    if len(table) <= _MOST_KEPT_UNITS:
        return np.vstack([_draws(len(table), seed)[part].astype(float) @ table for part in _blocks(len(table))])
    # Units with the same counts can stand for each other, and there are few kinds of them.
    (kinds, counts), random = np.unique(table, axis=0, return_counts=True), np.random.default_rng(seed)
    draws = (
        random.multinomial(len(table), counts / len(table), part.stop - part.start) for part in _blocks(len(kinds))
    )
    return np.vstack([drawn @ kinds for drawn in draws])


def _resampled_rates(*pairs: tuple[Array, Array], seed: int) -> list[Array]:
    """Return the error rates of test sets drawn with replacement, for each (errors, words) of the same units."""
    table = np.column_stack([column for pair in pairs for column in pair]).astype(float)
    sums = _resampled_sums(table.tobytes(), table.shape[1], seed)
    return list((sums[:, ::2] / np.maximum(sums[:, 1::2], 1)).T)


def in_blocks(alignment: Alignment, words: int) -> list[Alignment]:
    """Divide the alignment of a reference with so many words, if it is long. A few recordings would give no test."""
    if words <= _LONGEST_UNIT:
        return [alignment]
    count = words // _BLOCK_WORDS
    places = [i for i, (reference_word, _) in enumerate(alignment) if reference_word is not None]
    starts = [0, *(places[len(places) * block // count] if places else 0 for block in range(1, count))]
    return [alignment[start:end] for start, end in itertools.pairwise([*starts, len(alignment)])]


def _table(alignments: Mapping[str, Alignment], like: Mapping[str, Alignment] | None = None) -> tuple[Array, Array]:
    """Return the errors and words of each unit to draw."""
    counts: list[ErrorCounts] = []
    for key in sorted(alignments):
        counts += map(ErrorCounts.of, in_blocks(alignments[key], ErrorCounts.of((like or alignments)[key]).words))
    return np.array([c.errors for c in counts]), np.array([c.words for c in counts])


def _central(values: Array, units: int) -> tuple[float, float]:
    """Return the 95% interval of a bootstrap over so many units.

    The central 95% of the resamples is too narrow for few units, so it is widened as Student's t widens the normal.
    """
    from scipy.special import ndtr, stdtrit

    tail = ndtr(math.sqrt(units / (units - 1)) * stdtrit(units - 1, 0.025)) if units > 1 else 0.025
    low, high = np.quantile(values, [tail, 1 - tail])
    return float(low), float(high)


def rate_interval(
    losses: Array, sizes: Array, seed: int = 0, baseline: tuple[Array, Array] | None = None
) -> tuple[float, float] | None:
    """Return the 95% interval of the summed losses over the summed sizes, or of its difference from a baseline's.

    It is None if there is only one unit to draw.
    """
    if len(losses) < 2:
        return None
    rates, *others = _resampled_rates((losses, sizes), *([baseline] if baseline else []), seed=seed)
    return _central(rates - others[0] if others else rates, len(losses))


def wer_interval(alignments: Mapping[str, Alignment], seed: int = 0) -> tuple[float, float] | None:
    """Return the 95% interval by the bootstrap over utterances."""
    return rate_interval(*_table(alignments), seed)


def speaker_interval(
    speakers: Mapping[str, ErrorCounts], seed: int = 0, baseline: Mapping[str, ErrorCounts] | None = None
) -> tuple[float, float] | None:
    """Return the 95% interval by the bootstrap over speakers: of the WER, or of its difference from a baseline's.

    It is None for too few speakers.
    """
    if len(speakers) < LEAST_SPEAKERS:
        return None

    def table(counts: Mapping[str, ErrorCounts]) -> tuple[Array, Array]:
        errors, words = np.array([(counts[name].errors, counts[name].words) for name in sorted(speakers)]).T
        return errors, words

    return rate_interval(*table(speakers), seed, table(baseline) if baseline else None)


def sign_flip_test(differences: Array) -> float:
    """Return the two-sided p of the paired permutation test, which gives each unit's difference a random sign."""
    differences = differences[differences != 0]
    total = float(np.abs(differences).sum())
    if len(differences) > _MOST_EXACT_UNITS:
        return math.erfc(abs(differences.sum()) / math.sqrt(2 * np.square(differences).sum()))
    if total > _MOST_STEPS or (differences % 1).any():
        differences = np.round(differences * _MOST_STEPS / total)
    # The chance of each sum of those differences that get the rarer sign.
    observed = int(min(differences[differences > 0].sum(), -differences[differences < 0].sum()))
    chances = np.zeros(observed + 1)
    chances[0] = 1
    for size in np.abs(differences).astype(int):
        chances = (chances + np.pad(chances, (size, 0))[: observed + 1]) / 2
    return min(1.0, 2 * float(chances.sum()))


def holm(p_values: Sequence[float], comparisons: int | None = None) -> list[float]:
    """Apply Holm's correction.

    `comparisons` may count further ones, which can only make it stricter than it need be.
    """
    corrected, least = [1.0] * len(p_values), 0.0
    for rank, i in enumerate(np.argsort(p_values, kind="stable")):
        corrected[i] = least = min(1.0, max(least, p_values[i] * ((comparisons or len(p_values)) - rank)))
    return corrected


def _two_sided(differences: Array) -> float:
    tail = (1 + min((differences >= 0).sum(), (differences <= 0).sum())) / (RESAMPLES + 1)
    return min(1.0, 2 * float(tail))


def errors_by_place(alignment: Alignment) -> Array:
    """Return the (2 words + 1,) errors in each gap and at each reference word, alternately."""
    places = [0]
    for reference_word, hypothesis_word in alignment:
        if reference_word is None:
            places[-1] += 1
        else:
            places += [int(reference_word != hypothesis_word), 0]
    return np.array(places)


def _segment_differences(a: Alignment, b: Alignment) -> Iterator[int]:
    """Yield errors of a minus errors of b in each stretch between two words in a row that both got right."""
    if ErrorCounts.of(a).words != ErrorCounts.of(b).words:  # they chose different readings of the reference
        errors = [ErrorCounts.of(alignment).errors for alignment in (a, b)]
        if any(errors):
            yield errors[0] - errors[1]
        return
    difference, right, inside = 0, 0, False
    for place, (first, second) in enumerate(zip(errors_by_place(a), errors_by_place(b), strict=True)):
        if first or second:
            difference, right, inside = difference + int(first - second), 0, True
        elif place % 2:
            right += 1
            if inside and right == _ANCHOR_WORDS:
                yield difference
                difference, inside = 0, False
    if inside:
        yield difference


def matched_pairs(a: Mapping[str, Alignment], b: Mapping[str, Alignment]) -> tuple[int, float, float]:
    """Return the sentence-segment word error test of Gillick and Cox (MAPSSWE): segments, Z, and two-sided p."""
    differences = np.array([d for key in a for d in _segment_differences(a[key], b[key])])
    if len(differences) < 2 or not differences.any():
        return len(differences), 0.0, 1.0
    if not differences.std():  # all alike, so the normal approximation fails and the sign test applies
        return len(differences), math.copysign(math.inf, differences[0]), 2 * 0.5 ** len(differences)
    z = float(differences.mean() / (differences.std(ddof=1) / math.sqrt(len(differences))))
    return len(differences), z, math.erfc(abs(z) / math.sqrt(2))


def sentence_test(a: Mapping[str, Alignment], b: Mapping[str, Alignment]) -> float:
    """Return McNemar's exact two-sided p, for a difference in the number of sentences without an error."""
    outcomes = [(not ErrorCounts.of(a[key]).errors, not ErrorCounts.of(b[key]).errors) for key in a]
    won, lost = outcomes.count((True, False)), outcomes.count((False, True))
    return float(min(1.0, 2 * sum(math.comb(won + lost, k) for k in range(min(won, lost) + 1)) / 2 ** (won + lost)))


def compare(system: Mapping[str, Alignment], baseline: Mapping[str, Alignment], seed: int = 0) -> Comparison:
    """Compare two systems. Both must be alignments to the same references."""
    (errors, words), (baseline_errors, baseline_words) = _table(system, baseline), _table(baseline)
    change = float(errors.sum() - baseline_errors.sum())
    scale = max(int(words.sum()), 1) / max(int(baseline_words.sum()), 1)
    if np.array_equal(words, baseline_words):
        (differences,) = _resampled_rates((errors - baseline_errors, words), seed=seed)
    else:  # they chose different readings of the references
        differences = np.subtract(*_resampled_rates((errors, words), (baseline_errors, baseline_words), seed=seed))
        change = float(errors.sum() - scale * baseline_errors.sum())
    return Comparison(
        change / max(int(words.sum()), 1),
        _central(differences, len(words)),
        0.0 - change / (scale * max(int(baseline_errors.sum()), 1)),
        _two_sided(differences),
        matched_pairs(system, baseline)[2],
    )
