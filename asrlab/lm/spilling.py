"""Training a model that is larger than memory, from text to ARPA file. It gives the file that training in memory gives.

An n-gram's history, its suffix and all that share either have the same last word but one. So the words are divided
into ranges, and the n-grams whose last word but one lies in a range are counted and smoothed by themselves, given just
the unigrams and the discounts. The results are dealt out again by their first word, and sorted.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from asrlab.arrays import Array, load_arrays, runs, save_arrays, spans
from asrlab.errors import require
from asrlab.lm.arpa import LINES_AT_ONCE, Block, write_blocks
from asrlab.lm.model import log10
from asrlab.lm.smoothing import Discount, distributions, fit_discount, low_counts, unigram_probabilities
from asrlab.lm.text import BOS, EOS, SPECIAL, Text, ids_in

# Estimates: the interpreter with its libraries and a block of text, a word of the vocabulary, and a token in work.
_FIXED_BYTES, _WORD_BYTES, _TOKEN_BYTES, _ORDER_BYTES = 250 << 20, 300, 60, 12
_TOO_MANY = "the n-grams around this text's commonest word do not fit. Raise the memory limit."
_MOST_TOKENS = 1 << 22  # larger ranges only miss the processor's cache


class _Dealer:
    """Appends rows of 32-bit numbers to one file for each range of words."""

    def __init__(self, folder: Path, range_of: Array) -> None:
        self._folder, self._range_of = folder, range_of

    def deal(self, name: str, rows: Array, words: Array) -> None:
        ranges = self._range_of[words]
        order, start = np.argsort(ranges, kind="stable"), 0
        for number, size in zip(*runs(ranges[order]), strict=True):
            with (self._folder / f"{name}.{number}").open("ab") as file:
                file.write(rows[order[start : start + size]].data)
            start += size

    def take(self, name: str, number: int, width: int) -> Array:
        path = self._folder / f"{name}.{number}"
        rows = np.fromfile(path, np.int32) if path.exists() else np.zeros(0, np.int32)
        path.unlink(missing_ok=True)
        return rows.reshape(-1, width)

    def take_in_parts(self, name: str, number: int, width: int, size: int) -> Iterator[Array]:
        path = self._folder / f"{name}.{number}"
        for start in range(0, path.stat().st_size if path.exists() else 0, 4 * width * size):
            yield np.fromfile(path, np.int32, width * size, offset=start).reshape(-1, width)
        path.unlink(missing_ok=True)


def _sort_keys(grams: Array, words: int) -> Array:
    """Numbers that are in the order of the (count, n) n-grams."""
    keys = grams[:, 0].astype(np.int64)
    for column in grams.T[1:]:
        if int(keys.max(initial=0)) * words >= 1 << 62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= words
        keys += column
    return keys


def _windows(ids: Array, order: int) -> Array:
    """(tokens, order) each predicted word, after those before it in its sentence or -1."""
    places = np.arange(len(ids))
    depths = places - np.maximum.accumulate(np.where(ids == BOS, places, 0))
    columns = [np.where(depths >= back, np.roll(ids, back), -1) for back in reversed(range(order))]
    return np.stack(columns, axis=1)[depths > 0]


def _with_values(grams: Array, values: Array) -> Array:
    return np.column_stack([grams, log10(values).view(np.int32)])


class _Training:
    def __init__(self, folder: Path, frequencies: Array, order: int, smoothing: str, room: int) -> None:
        """`room` is for so many tokens, or different n-grams, at once."""
        self._room, budget = room, min(room, _MOST_TOKENS)
        self._folder, self._order, self._smoothing, self._words = folder, order, smoothing, len(frequencies)
        range_of, filled, number = np.zeros(self._words, np.int32), 0, 0
        for word, tokens in enumerate(frequencies.tolist()):
            if filled and filled + tokens > budget:
                filled, number = 0, number + 1
            range_of[word], filled = number, filled + tokens
        self._ranges = range(number + 1)
        self.dealer = _Dealer(folder, range_of.astype(np.min_scalar_type(number)))
        self._is_kneser_ney = smoothing == "kneser-ney" and order > 1
        self._unigram_counts = np.where(self._is_kneser_ney | (np.arange(self._words) == BOS), 0, frequencies)
        self._low = {n: low_counts(np.zeros(0, int)) for n in range(2, order + 1)}
        self.sizes = [self._words, *[0] * (order - 1)]

    def _tokens(self, number: int) -> tuple[Array, Array]:
        """A range's windows, with how often each occurs. A common word's are merged as they are read."""
        windows, uses = np.zeros((0, self._order), np.int32), np.zeros(0, np.uint32)
        for part in self.dealer.take_in_parts("tokens", number, self._order, max(self._room // 4, 1)):
            if len(windows) + len(part) > self._room:
                _, first, rows = np.unique(_sort_keys(windows + 1, self._words + 1), True, True)
                windows, uses = windows[first], np.bincount(rows, uses).astype(np.uint32)
            require(len(windows) + len(part) <= self._room, _TOO_MANY)
            windows, uses = np.vstack([windows, part]), np.append(uses, np.ones(len(part), np.uint32))
        return windows, uses

    def _count(self, number: int) -> None:
        (windows, uses), tables = self._tokens(number), {}
        below = windows[:, -1]  # each token's row in the table of the order below
        for n in range(2, self._order + 1):
            fits = windows[:, -n] >= 0
            windows, uses, below = windows[fits], uses[fits], below[fits]
            rows = np.unique(_sort_keys(windows[:, -n:], self._words), return_inverse=True)[1]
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
            below, backoffs = (own.astype(np.float32) for own in estimated)
            self.dealer.deal(f"logprobs{n}", _with_values(grams, below), grams[:, 0])
            self.dealer.deal(f"backoffs{n - 1}", _with_values(grams[starts, :-1], backoffs), grams[starts, 0])

    def estimate(self) -> None:
        for number in self._ranges if self._order > 1 else ():
            self._count(number)
        counts, words = self._unigram_counts, np.arange(self._words, dtype=np.int32)
        first = fit_discount(low_counts(counts), self._smoothing)
        unigrams = unigram_probabilities(counts, first.kept(counts), words != BOS, first)
        self.dealer.deal("logprobs1", _with_values(words, unigrams), words)
        discounts = {n: fit_discount(low, self._smoothing) for n, low in self._low.items()}
        for number in self._ranges if self._order > 1 else ():
            self._smooth(number, unigrams, discounts)

    def blocks(self, n: int) -> Iterator[Block]:
        for number in self._ranges:
            entries, histories = (self.dealer.take(f"{name}{n}", number, n + 1) for name in ("logprobs", "backoffs"))
            keys = _sort_keys(np.vstack([entries[:, :n], histories[:, :n]]), self._words)
            order = np.argsort(keys[: len(entries)])
            backoffs = np.zeros(len(entries) if n < self._order else 0, np.float32)
            backoffs[np.searchsorted(keys[order], keys[len(entries) :])] = histories[:, n].view(np.float32)
            for rows in spans(len(entries), LINES_AT_ONCE):
                own = entries[order[rows]]
                yield Block(own[:, :n].copy(), own[:, n].copy().view(np.float32), backoffs[rows].copy())


def _spill(parts: Iterable[Text], folder: Path) -> tuple[list[str], Array, int]:
    """Writes each part's ids. Returns the words, their frequencies and the number of parts."""
    index, frequencies, count = {word: i for i, word in enumerate(SPECIAL)}, np.zeros(len(SPECIAL), np.int64), 0
    for count, part in enumerate(parts, 1):
        ids = np.array([index.setdefault(word, len(index)) for word in part.words], np.int32)
        frequencies = np.pad(frequencies, (0, len(index) - len(frequencies)))
        frequencies[ids] += part.frequencies
        ids[part.ids].tofile(folder / f"text.{count}")
    return list(index), frequencies, count


def train_on_disk(
    parts: Iterable[Text], output: Path, order: int, smoothing: str, memory: int, vocabulary: Sequence[str] | int | None
) -> list[int]:
    """`vocabulary` is the words, or how many of the commonest. Returns the number of n-grams of each order."""
    require(memory > _FIXED_BYTES, f"training needs over {_FIXED_BYTES >> 20} MB. Raise the memory limit.")
    beside = None if output.is_char_device() else next(own for own in output.absolute().parents if own.exists())
    with tempfile.TemporaryDirectory(prefix=".asrlab-", dir=beside) as name:
        folder = Path(name)
        seen, counted, count = _spill(parts, folder)
        if isinstance(vocabulary, int):
            ranked = sorted(zip((-counted[EOS + 1 :]).tolist(), seen[EOS + 1 :], strict=True))
            vocabulary = [*SPECIAL, *(word for _, word in ranked[:vocabulary])]
        words = vocabulary or seen
        ids = ids_in(words, seen)
        frequencies = np.bincount(ids, counted, len(words)).astype(np.int64)

        fixed, each = _FIXED_BYTES + _WORD_BYTES * len(seen), _TOKEN_BYTES + _ORDER_BYTES * order
        require(fixed + each <= memory, f"this text's vocabulary alone needs {fixed >> 20} MB. Raise the memory limit.")
        training = _Training(folder, frequencies, order, smoothing, (memory - fixed) // each)
        for path in (folder / f"text.{part}" for part in range(1, count + 1) if order > 1):
            windows = _windows(ids[np.fromfile(path, np.int32)], order)
            training.dealer.deal("tokens", windows, windows[:, -2])
            path.unlink()
        training.estimate()
        write_blocks(output, words, training.sizes, training.blocks)
    return training.sizes
