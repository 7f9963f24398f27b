"""Tables that are larger than memory, sharded into one file for each range of words.

An n-gram's history, its suffix and all that share either have the same last word but one. So the n-grams whose last
word but one lies in a range can be estimated by themselves. The results are sharded again by their first word, and
sorted.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, runs, spans
from asrlab.core.errors import require
from asrlab.lm.io.arpa import LINES_AT_ONCE, Block

# Bounds on the peaks: the interpreter with its libraries and a block of text, and a word of the vocabulary.
_FIXED_BYTES, _WORD_BYTES = 250 << 20, 300
TOO_MANY = "the n-grams around the commonest word do not fit. Raise the memory limit."


def room_for(memory: int, words: int, row_bytes: int) -> int:
    """Return how many rows may be in work at once."""
    fixed = _FIXED_BYTES + _WORD_BYTES * words
    require(
        fixed + row_bytes <= memory, f"this needs over {fixed >> 20} MB without any n-gram. Raise the memory limit."
    )
    return (memory - fixed) // row_bytes


@contextmanager
def scratch_beside(output: Path) -> Iterator[Path]:
    beside = (
        None if output.is_char_device() else next(parent for parent in output.absolute().parents if parent.exists())
    )
    with tempfile.TemporaryDirectory(prefix=".asrlab-", dir=beside) as name:
        yield Path(name)


def sort_keys(grams: Array, words: int) -> Array:
    """Return numbers that are in the order of the (count, n) n-grams."""
    keys = grams[:, 0].astype(np.int64)
    for column in grams.T[1:]:
        if int(keys.max(initial=0)) * words >= 1 << 62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= words
        keys += column
    return keys


def with_values(grams: Array, *values: Array) -> Array:
    """Return rows of word ids, followed by the bits of float32 values."""
    return np.column_stack([grams, *(value.view(np.int32) for value in values)])


class Shards:
    """Appends rows of 32-bit numbers to one file for each range of words."""

    def __init__(self, folder: Path, loads: Array, budget: int) -> None:
        """Divide the words into shards.

        The `loads` of a range's words add up to `budget` at most, unless it has just one.
        """
        range_of, filled, number = np.zeros(len(loads), np.int32), 0, 0
        for word, load in enumerate(loads.tolist()):
            if filled and filled + load > budget:
                filled, number = 0, number + 1
            range_of[word], filled = number, filled + load
        self._folder, self.range_of = folder, range_of.astype(np.min_scalar_type(number))
        self.ranges = range(number + 1)

    def write(self, name: str, rows: Array, words: Array) -> None:
        ranges = self.range_of[words]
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

    def write_result(self, kind: str, grams: Array, logs: Array) -> None:
        """Write results to their shards. `kind` is logprobs or backoffs."""
        self.write(f"{kind}{grams.shape[1]}", with_values(grams, logs), grams[:, 0])

    def sorted_results(self, order: int, n: int) -> Iterator[Block]:
        """Yield the n-grams of a model of that order, as they are written."""
        for number in self.ranges:
            entries, histories = (self.take(f"{kind}{n}", number, n + 1) for kind in ("logprobs", "backoffs"))
            keys = sort_keys(np.vstack([entries[:, :n], histories[:, :n]]), len(self.range_of))
            places = np.argsort(keys[: len(entries)])
            backoffs = np.zeros(len(entries) if n < order else 0, np.float32)
            backoffs[np.searchsorted(keys[places], keys[len(entries) :])] = histories[:, n].view(np.float32)
            for rows in spans(len(entries), LINES_AT_ONCE):
                sorted_entries = entries[places[rows]]
                yield Block(
                    sorted_entries[:, :n].copy(), sorted_entries[:, n].copy().view(np.float32), backoffs[rows].copy()
                )
