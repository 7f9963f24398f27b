"""N-gram counting by sorting, in shards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, in_threads, kernel, runs, spans
from asrlab.core.errors import InputError, require
from asrlab.lm.text import BOS, Text
from asrlab.lm.trie import Trie, pack, union

MAX_ORDER = 5
_SHARD_TOKENS = 1 << 21
# Measured peaks of training: the interpreter with its libraries, a shard in work, the text, and the finished tables.
_FIXED_BYTES, _SHARD_TOKEN_BYTES, _TOKEN_BYTES, _NGRAM_BYTES = 250 << 20, 160, 10, 28


@dataclass(frozen=True, eq=False)
class Counts:
    """One value for each n-gram. Values may be fractional, zero, and need not agree between orders."""

    trie: Trie
    values: tuple[Array, ...]
    kept: tuple[Array, ...] = ()  # what is left of each value after discounting, where that is already settled

    def mapped(self, trie: Trie, change: Callable[[int, Array], Array]) -> Counts:
        """Return the counts with `change(order, table)` applied to the values and to what is kept of them."""
        return Counts(
            trie, *(tuple(change(n, t) for n, t in enumerate(tables, 1)) for tables in (self.values, self.kept))
        )

    def save(self, path: Path) -> None:
        self.trie.save(path, with_suffixes=True, values=self.values)

    @classmethod
    def load(cls, path: Path) -> Counts:
        trie, (values,) = Trie.load(path, "values")
        return cls(trie, values)


@kernel
def _merge(a: Array, a_counts: Array, b: Array, b_counts: Array, keys: Array, counts: Array) -> int:
    i = j = k = 0
    while i < len(a) or j < len(b):
        from_a = j == len(b) or (i < len(a) and a[i] <= b[j])
        from_b = i == len(a) or (j < len(b) and b[j] <= a[i])
        keys[k] = a[i] if from_a else b[j]
        counts[k] = (a_counts[i] if from_a else 0) + (b_counts[j] if from_b else 0)
        i += from_a
        j += from_b
        k += 1
    return k


def _merge_last_two(tables: list[tuple[Array, Array]]) -> None:
    a, b = tables.pop(), tables.pop()
    size = len(a[0]) + len(b[0])
    keys, counts = np.empty(size, np.int64), np.empty(size, np.uint32)
    used = _merge(*a, *b, keys, counts)
    tables.append((keys[:used], counts[:used]))


def check_memory(memory: int | None, tokens: int, ngrams: int, ngram_bytes: int = _NGRAM_BYTES) -> None:
    needed = _FIXED_BYTES + _TOKEN_BYTES * tokens + ngram_bytes * ngrams
    if memory is not None and needed > memory:
        raise InputError(
            f"the text and its n-gram tables need over {needed >> 20} MB, and the memory limit is {memory >> 20} MB. "
            "Raise the limit, or lower the order or the vocabulary size."
        )


def _count_next(trie: Trie, ids: Array, rows: Array, shards: list[slice], memory: int | None) -> tuple[Array, Array]:
    """Return the keys and counts one order above the trie's, given the row of the n-gram that ends at each token."""

    def count_shard(shard: slice) -> tuple[Array, Array]:
        histories, words = rows[:-1][shard], ids[1:][shard]
        keys = pack(histories, words)[(histories >= 0) & (words != BOS)]
        keys.sort()
        distinct, counts = runs(keys)
        return distinct, counts.astype(np.uint32)

    # Merging tables of like size keeps the whole at n log(shards).
    tables: list[tuple[Array, Array]] = []
    for table in in_threads(count_shard, shards):
        tables.append(table)
        while len(tables) > 1 and len(tables[-2][0]) < 1.5 * len(tables[-1][0]):
            _merge_last_two(tables)
        check_memory(memory, len(ids), sum(map(len, trie.keys)) + len(tables[0][0]))
    while len(tables) > 1:
        _merge_last_two(tables)
    return tables[0]


def count_ngrams(text: Text, order: int, memory: int | None = None) -> Counts:
    """Count every order up to `order`. `memory`, in bytes, sets the shard size and bounds the tables."""
    require(order >= 1, f"the order is {order}. Choose one from 1.")
    ids, trie = text.ids, Trie.unigrams(text.words)
    check_memory(memory, len(ids), 0)
    shard = min(_SHARD_TOKENS, (memory - _FIXED_BYTES) // 4 // _SHARD_TOKEN_BYTES + 1) if memory else _SHARD_TOKENS
    shards = spans(len(ids) - 1, shard) or [slice(0, 0)]
    values = [text.frequencies.copy()]
    values[0][BOS] = 0
    rows = ids.copy() if order > 2 else ids
    for n in range(2, order + 1):
        keys, counts = _count_next(trie, ids, rows, shards, memory)
        trie = trie.extended(keys)
        values.append(counts)
        check_memory(memory, len(ids), sum(map(len, trie.keys)))
        if n < order:
            for part in reversed(shards):  # in place, so from the end
                rows[1:][part] = trie.find(n, rows[:-1][part], ids[1:][part])
            rows[:1] = -1
    return Counts(trie, tuple(values))


def aligned(parts: Sequence[Counts]) -> list[Counts]:
    """Return the same counts on one shared trie, with zeros for the n-grams that a part lacks."""
    tries = list(dict.fromkeys(part.trie for part in parts))
    trie, places = union(tries)

    def moved(part: Counts) -> Counts:
        def spread(n: int, table: Array) -> Array:
            wider = np.zeros(trie.size(n), np.float32)
            wider[places[tries.index(part.trie)][n - 1]] = table
            return wider

        return part.mapped(trie, spread)

    return [moved(part) for part in parts]


def weighted_sum(parts: Sequence[Counts], weights: Sequence[float]) -> Counts:
    """Return the weighted sum of counts that share a trie."""

    def summed(tables: Sequence[Array]) -> Array:
        total = np.zeros(len(tables[0]))
        for table, weight in zip(tables, weights, strict=True):
            total += np.float64(weight) * table
        return total

    values, kept = zip(*(part.values for part in parts), strict=True), zip(*(part.kept for part in parts), strict=True)
    return Counts(parts[0].trie, tuple(map(summed, values)), tuple(map(summed, kept)))
