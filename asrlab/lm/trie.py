"""The set of n-grams that counts and models share, as one sorted integer array for each order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, in_threads, kernel, map_arrays, runs, save_for_mapping, spans
from asrlab.core.files import create
from asrlab.lm.text import BOS, pack_words, unpack_words

BLOCK = 1 << 18
"""Rows handled at once where a whole table's temporaries would cost memory and miss the processor's cache."""


MARK, FORMAT = "asrlab_ngrams", 1
_FEW = 1 << 17  # lookups that take less time without the compiled loop and its index than it takes to get those


def pack(histories: Array, words: Array) -> Array:
    keys: Array = histories.astype(np.int64)
    keys <<= 32
    keys |= words
    return keys


@kernel
def _search(keys: Array, children: Array, histories: Array, words: Array, results: Array) -> None:
    for i in range(len(words)):
        results[i] = -1
        history = np.int64(histories[i])
        if history >= 0:
            key = history << 32 | words[i]
            low, size = np.int64(children[history]), np.int64(children[history + 1] - children[history])
            while size > 1:
                half = size >> 1
                low += half if keys[low + half] <= key else 0
                size -= half
            if size and keys[low] == key:
                results[i] = low


@dataclass(frozen=True, eq=False)
class Trie:
    """`keys[n - 1]` lists the n-grams as (row of the history in the table below) << 32 | last word, ascending.

    Every word is a unigram, and an n-gram's first and last n - 1 words are always listed too.
    """

    words: tuple[str, ...]
    keys: tuple[Array, ...]
    _derived: dict[tuple[str, int], Array] = field(default_factory=dict, repr=False)

    @classmethod
    def unigrams(cls, words: Sequence[str]) -> Trie:
        return cls(tuple(words), (np.arange(len(words), dtype=np.int64),))

    @classmethod
    def containing(cls, words: Sequence[str], grams: Sequence[Array]) -> Trie:
        """Return the smallest trie with these n-grams: `grams[n - 1]` is (count, n), in any order."""
        trie = cls.unigrams(words)
        for n in range(2, len(grams) + 1):
            parts = [table[:, i : i + n] for table in grams[n - 1 :] for i in range(table.shape[1] - n + 1)]
            keys = np.concatenate([pack(trie.rows(part[:, :-1]), part[:, -1]) for part in parts])
            trie = trie.extended(runs(np.sort(keys))[0])
        return trie

    def save(self, path: Path, with_suffixes: bool = False, **tables: Sequence[Array]) -> None:
        """Write the trie, with named tables that have one array for each order.

        `with_suffixes` also stores what `suffix` returns, which is slow to compute and takes four bytes an n-gram.
        """
        named = {"keys": self.keys, **tables}
        arrays = {f"{name}{n}": table for name, orders in named.items() for n, table in enumerate(orders, 1)}
        if with_suffixes:
            arrays |= {f"suffix{n}": self.suffix(n) for n in self.orders[2:]}
        with create(path) as file:
            save_for_mapping(file, {MARK: np.array([FORMAT]), "words": pack_words(self.words), **arrays})

    @classmethod
    def load(cls, path: Path, *names: str) -> tuple[Trie, list[tuple[Array, ...]]]:
        arrays = map_arrays(path)
        keys, *tables = (tuple(a for key, a in arrays.items() if key.startswith(name)) for name in ("keys", *names))
        suffixes = {("suffix", n): arrays[f"suffix{n}"] for n in range(len(keys) + 1) if f"suffix{n}" in arrays}
        return cls(unpack_words(arrays["words"]), keys, suffixes), tables

    def extended(self, keys: Array) -> Trie:
        return Trie(self.words, (*self.keys, keys), dict(self._derived))

    def truncated(self, order: int) -> Trie:
        return Trie(self.words, self.keys[:order])

    @property
    def order(self) -> int:
        return len(self.keys)

    @property
    def orders(self) -> range:
        return range(1, self.order + 1)

    def size(self, n: int) -> int:
        return len(self.keys[n - 1]) if n else 1

    def history(self, n: int) -> Array:
        """Return, for each n-gram, the row of its first n - 1 words."""
        return self.keys[n - 1].view(np.int32)[1::2]

    def word(self, n: int) -> Array:
        return self.keys[n - 1].view(np.int32)[::2]

    def children(self, n: int) -> Array:
        """Return the (histories + 1,) positions at which each history's continuations start among the n-grams."""
        if ("children", n) not in self._derived:
            offsets = np.zeros(self.size(n - 1) + 1, np.int32)
            for part in spans(self.size(n), BLOCK):
                histories, sizes = runs(self.history(n)[part])
                offsets[histories + 1] += sizes.astype(np.int32)
            self._derived["children", n] = np.cumsum(offsets, out=offsets)
        return self._derived["children", n]

    def suffix(self, n: int) -> Array:
        """Return, for each n-gram, the row of its last n - 1 words."""
        if n <= 2:
            return self.word(2) if n == 2 else self.history(1)
        if ("suffix", n) not in self._derived:
            self._derived["suffix", n] = self.find(n - 1, self.suffix(n - 1)[self.history(n)], self.word(n))
        return self._derived["suffix", n]

    def find(self, n: int, histories: Array, words: Array) -> Array:
        """Return the rows of the n-grams with these history rows and last words; -1 where either is absent."""
        if len(words) <= _FEW and ("children", n) not in self._derived and self.size(n):
            wanted = pack(histories, words)
            rows = np.minimum(np.searchsorted(self.keys[n - 1], wanted), self.size(n) - 1)
            return np.where(self.keys[n - 1][rows] == wanted, rows, -1).astype(np.int32)
        matched_rows = np.empty(len(words), np.int32)
        keys, children = self.keys[n - 1], self.children(n)

        def search(part: slice) -> None:
            _search(keys, children, histories[part].astype(np.int32), words[part].astype(np.int32), matched_rows[part])

        if len(words) <= BLOCK:
            search(slice(None))
        else:
            list(in_threads(search, spans(len(words), BLOCK)))
        return matched_rows

    def rows(self, grams: Array) -> Array:
        """Return the rows of (count, n) n-grams, or -1."""
        rows = grams[:, 0] if grams.shape[1] else np.zeros(len(grams), np.int32)
        for n in range(2, grams.shape[1] + 1):
            rows = self.find(n, rows, grams[:, n - 1])
        return rows

    def rows_along(self, ids: Array) -> list[Array]:
        """Return, for each order, the row of the n-gram that ends at each token of a text, or -1."""
        rows = [ids]
        for n in self.orders[1:]:
            rows.append(self.find(n, np.where(ids == BOS, -1, np.roll(rows[-1], 1)), ids))
        return rows

    def grams(self, n: int, rows: Array | slice = slice(None)) -> Array:
        """Return the n-grams as (count, n) word ids."""
        columns = []
        for k in range(n, 0, -1):
            keys = np.ascontiguousarray(self.keys[k - 1][rows]).view(np.int32)
            columns.append(keys[::2])
            rows = keys[1::2]
        return np.stack(columns[::-1], axis=1)

    def closure(self, keep: Sequence[Array]) -> list[Array]:
        """Widen one mask for each order to all that the kept n-grams need."""
        masks = [np.ones(len(self.words), bool), *(mask.copy() for mask in keep[1:])]
        for n in range(self.order, 2, -1):
            masks[n - 2][self.history(n)[masks[n - 1]]] = True
            masks[n - 2][self.suffix(n)[masks[n - 1]]] = True
        return masks

    def subset(self, masks: Sequence[Array]) -> Trie:
        """Return the n-grams under closed masks. Dropping unigrams renumbers the words."""
        numbers = [np.cumsum(mask, dtype=np.int32) - 1 for mask in masks]
        trie = Trie.unigrams([self.words[i] for i in np.flatnonzero(masks[0])])
        for n in self.orders[1:]:
            kept = masks[n - 1]
            trie = trie.extended(pack(numbers[n - 2][self.history(n)[kept]], numbers[0][self.word(n)[kept]]))
            if ("suffix", n) in self._derived:
                trie._derived["suffix", n] = numbers[n - 2][self.suffix(n)[kept]]
        return trie

    def needed_for(self, ids: Array, spoken: Array | None = None) -> list[Array]:
        """Return closed masks of all continuations of a text's histories: enough to estimate that text's probability.

        `spoken` gives the word that each word stands for; a history with copies counts if the text has their words.
        """
        masks = [np.ones(len(self.words), bool)]
        for n, rows in zip(self.orders[1:], self.rows_along(ids), strict=False):
            seen = np.zeros(self.size(n - 1), bool)
            seen[rows[rows >= 0]] = True
            if spoken is not None:
                grams = self.grams(n - 1)
                seen |= (spoken[grams] != grams).any(axis=1) & np.isin(spoken, ids)[grams].all(axis=1)
            masks.append(seen[self.history(n)])
        return self.closure(masks)


def union(tries: Sequence[Trie]) -> tuple[Trie, list[list[Array]]]:
    """Return a trie with the n-grams of several over one vocabulary, and for each of them its rows' new places by
    order.
    """
    if any(trie.words != tries[0].words for trie in tries):
        raise ValueError("the tries must share one vocabulary")
    merged = Trie.unigrams(tries[0].words)
    places = [[np.arange(len(merged.words))] for _ in tries]
    for n in range(2, max(trie.order for trie in tries) + 1):
        deep = [(trie, place) for trie, place in zip(tries, places, strict=True) if trie.order >= n]
        keys = [pack(place[-1][trie.history(n)], trie.word(n)) for trie, place in deep]
        merged = merged.extended(runs(np.sort(np.concatenate(keys)))[0])
        for trie_keys, (_, place) in zip(keys, deep, strict=True):
            place.append(np.searchsorted(merged.keys[-1], trie_keys))
        if all(("suffix", n) in trie._derived for trie, _ in deep):
            suffixes = merged._derived["suffix", n] = np.empty(merged.size(n), np.int32)
            for trie, place in deep:
                suffixes[place[-1]] = place[-2][trie.suffix(n)]
    return merged, places
