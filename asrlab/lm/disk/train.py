"""Training a model that is larger than memory, from text to ARPA file. It gives the file that training in memory gives.

Each range of words is counted and smoothed by itself, given just the unigrams and the discounts.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.errors import require
from asrlab.lm.disk.shards import TOO_MANY, Shards, room_for, scratch_beside, sort_keys
from asrlab.lm.estimate.smoothing import Discount, distributions, fit_discount, low_counts, unigram_probabilities
from asrlab.lm.io.arpa import write_blocks
from asrlab.lm.model import log10
from asrlab.lm.text import BOS, EOS, SPECIAL, UNK, Text, ids_in

_TOKEN_BYTES, _ORDER_BYTES = 60, 12  # a bound on the peak for a token in work
_MOST_TOKENS = 1 << 22  # larger ranges only miss the processor's cache


def _windows(ids: Array, order: int) -> Array:
    """Return (tokens, order) windows: each predicted word after those before it in its sentence, padded with -1."""
    places = np.arange(len(ids))
    depths = places - np.maximum.accumulate(np.where(ids == BOS, places, 0))
    columns = [np.where(depths >= back, np.roll(ids, back), -1) for back in reversed(range(order))]
    return np.stack(columns, axis=1)[depths > 0]


class _Training:
    def __init__(self, folder: Path, frequencies: Array, order: int, smoothing: str, room: int) -> None:
        """Set up shards that hold at most `room` tokens, or different n-grams, at once."""
        self._room, self.shards = room, Shards(folder, frequencies, min(room, _MOST_TOKENS))
        self._folder, self._order, self._smoothing, self._words = folder, order, smoothing, len(frequencies)

        self._is_kneser_ney = smoothing == "kneser-ney" and order > 1
        self._unigram_counts = np.where(self._is_kneser_ney | (np.arange(self._words) == BOS), 0, frequencies)
        self._low = {n: low_counts(np.zeros(0, int)) for n in range(2, order + 1)}
        self.sizes = [self._words, *[0] * (order - 1)]
        self.known_sizes = [self._words - 1, *[0] * (order - 1)]  # without the n-grams of the unknown word

    def _tokens(self, number: int) -> tuple[Array, Array]:
        """Return a shard's windows, with how often each occurs. A common word's are merged as they are read."""
        windows, uses = np.zeros((0, self._order), np.int32), np.zeros(0, np.uint32)
        for part in self.shards.take_in_parts("tokens", number, self._order, max(self._room // 4, 1)):
            if len(windows) + len(part) > self._room:
                _, first, rows = np.unique(sort_keys(windows + 1, self._words + 1), True, True)
                windows, uses = windows[first], np.bincount(rows, uses).astype(np.uint32)
            require(len(windows) + len(part) <= self._room, TOO_MANY)
            windows, uses = np.vstack([windows, part]), np.append(uses, np.ones(len(part), np.uint32))
        return windows, uses

    def _count(self, number: int) -> None:
        (windows, uses), tables = self._tokens(number), {}
        below = windows[:, -1]  # each token's row in the table of the order below
        for n in range(2, self._order + 1):
            fits = windows[:, -n] >= 0
            windows, uses, below = windows[fits], uses[fits], below[fits]
            rows = np.unique(sort_keys(windows[:, -n:], self._words), return_inverse=True)[1]
            counts = np.bincount(rows, uses)
            example = np.empty(len(counts), np.int64)
            example[rows] = np.arange(len(rows))
            tables[f"grams{n}"], tables[f"suffix{n}"] = windows[example, -n:], below[example]
            tables[f"counts{n}"], below = counts.astype(np.uint32), rows.astype(np.int32)
        if self._is_kneser_ney:
            self._unigram_counts += np.bincount(tables["suffix2"], minlength=self._words)
            for n in range(2, self._order):
                neighbours = np.bincount(tables[f"suffix{n + 1}"], minlength=len(tables[f"counts{n}"]))
                np.copyto(tables[f"counts{n}"], neighbours, "unsafe", where=tables[f"grams{n}"][:, 0] != BOS)
        for n in self._low:
            self._low[n] += low_counts(tables[f"counts{n}"])
            self.sizes[n - 1] += len(tables[f"counts{n}"])
            self.known_sizes[n - 1] += int((tables[f"grams{n}"] != UNK).all(axis=1).sum())
        save_arrays(self._folder / f"counts.{number}", tables)

    def _smooth(self, number: int, below: Array, discounts: dict[int, Discount]) -> None:
        tables = load_arrays(self._folder / f"counts.{number}")
        (self._folder / f"counts.{number}").unlink()
        for n, discount in discounts.items():
            grams, counts, suffix = (tables.pop(f"{name}{n}") for name in ("grams", "counts", "suffix"))
            if not len(grams):
                return
            starts = np.flatnonzero(np.append(True, (grams[1:, :-1] != grams[:-1, :-1]).any(axis=1)))
            sizes = np.diff(starts, append=len(grams))
            estimated = distributions(counts, discount.kept(counts), sizes, below[suffix], discount, None)
            below, backoffs = (table.astype(np.float32) for table in estimated)
            self.shards.write_result("logprobs", grams, log10(below))
            self.shards.write_result("backoffs", grams[starts, :-1], log10(backoffs))

    def estimate(self) -> None:
        for number in self.shards.ranges if self._order > 1 else ():
            self._count(number)
        counts, words = self._unigram_counts, np.arange(self._words, dtype=np.int32)
        first = fit_discount(low_counts(counts), self._smoothing)
        unigrams = unigram_probabilities(counts, first.kept(counts), words != BOS, first)
        self.shards.write_result("logprobs", words[:, None], log10(unigrams))
        discounts = {n: fit_discount(low, self._smoothing) for n, low in self._low.items()}
        for number in self.shards.ranges if self._order > 1 else ():
            self._smooth(number, unigrams, discounts)


def _spill(parts: Iterable[Text], folder: Path) -> tuple[list[str], Array, int]:
    """Write each part's ids to disk. Return the words, their frequencies and the number of parts."""
    index, frequencies, count = {word: i for i, word in enumerate(SPECIAL)}, np.zeros(len(SPECIAL), np.int64), 0
    for count, part in enumerate(parts, 1):
        ids = np.array([index.setdefault(word, len(index)) for word in part.words], np.int32)
        frequencies = np.pad(frequencies, (0, len(index) - len(frequencies)))
        frequencies[ids] += part.frequencies
        ids[part.ids].tofile(folder / f"text.{count}")
    return list(index), frequencies, count


def train_on_disk(
    parts: Iterable[Text],
    output: Path,
    order: int,
    smoothing: str,
    memory: int,
    vocabulary: Sequence[str] | int | None,
    also: Sequence[str] = (),
    markers: Sequence[str] = SPECIAL,
) -> list[int]:
    """Train an LM by external sorting, and return each order's size.

    `vocabulary` is the words, or how many of the commonest; `also` adds more.
    """
    token_bytes = _TOKEN_BYTES + _ORDER_BYTES * order
    room_for(memory, 0, token_bytes)
    with scratch_beside(output) as folder:
        seen, counted, count = _spill(parts, folder)
        if isinstance(vocabulary, int):
            ranked = sorted(zip((-counted[EOS + 1 :]).tolist(), seen[EOS + 1 :], strict=True))
            vocabulary = [*SPECIAL, *(word for _, word in ranked[:vocabulary])]
        words = list(dict.fromkeys([*(vocabulary or seen), *also]))
        ids = ids_in(words, seen)
        frequencies = np.bincount(ids, counted, len(words)).astype(np.int64)
        training = _Training(folder, frequencies, order, smoothing, room_for(memory, len(seen), token_bytes))
        for path in (folder / f"text.{part}" for part in range(1, count + 1) if order > 1):
            windows = _windows(ids[np.fromfile(path, np.int32)], order)
            training.shards.write("tokens", windows, windows[:, -2])
            path.unlink()
        training.estimate()
        sizes = training.sizes if markers[UNK] else training.known_sizes
        spellings = [*markers, *words[EOS + 1 :]]
        write_blocks(output, spellings, sizes, functools.partial(training.shards.sorted_results, order))
    return sizes
