"""Linear interpolation with a general model that is larger than memory, one range of words at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lm.adapt.interpolate import Interpolate, interpolate
from asrlab.lm.adapt.method import General, Material, Method
from asrlab.lm.disk.shards import TOO_MANY, Shards, room_for, scratch_beside, with_values
from asrlab.lm.estimate import training
from asrlab.lm.estimate.counts import MAX_ORDER, count_ngrams
from asrlab.lm.io.arpa import Block, blocks_of, write_blocks
from asrlab.lm.io.arpa_reading import stream_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS, Text
from asrlab.lm.trie import Trie, union

_ROW_BYTES = 200  # a bound on the peak for an n-gram or a history in work
_GAPS = "lacks the histories of some n-grams. Fill them in with asrlab lm pack first."
_MOST_ROWS = 1 << 20  # larger ranges only miss the processor's cache


class Stream(NamedTuple):
    """A model that can be read once."""

    path: Path
    unigrams: NgramModel
    backoffs: Array  # of the unigrams
    blocks: Iterable[Block]  # from the bigrams up

    @classmethod
    def of(cls, path: Path, encoding: str | None = None) -> Stream:
        if training.is_arpa_file(path):
            model, lines = stream_arpa(path, encoding)
            blocks = (Block(line.grams, *line.numbers) for line in lines if len(line.grams))
        else:
            model = training.read_model(path, encoding)
            blocks = (block for n in model.trie.orders[1:] for block in blocks_of(model, n))
        backoffs = model.backoffs[0] if model.backoffs else np.zeros(len(model.words), np.float32)
        return cls(path, replace(model.truncated(1), markers=model.markers), backoffs, blocks)


class Interpolated(NamedTuple):
    """The two models hold only the n-grams of the adaptation and development texts."""

    general: NgramModel
    adapted: NgramModel
    fixed: Method
    sizes: list[int]


def _rows(block: Block) -> Array:
    backoffs = block.backoffs if len(block.backoffs) else np.zeros_like(block.logprobs)
    return with_values(block.grams, block.logprobs, backoffs)


def _model(words: Sequence[str], tables: Sequence[Array]) -> NgramModel:
    """Build a model from tables. Each order's table has rows of words, a log probability and a back-off weight."""
    logprobs, backoffs = ([table[:, column].view(np.float32) for table in tables] for column in (-2, -1))
    return NgramModel.from_grams(words, [table[:, :-2] for table in tables], logprobs, backoffs)


class _Excerpt:
    """Keeps what some texts need of a model that passes by."""

    def __init__(self, needed: Trie) -> None:
        self._needed, self._tables = needed, dict[int, list[Array]]()

    def see(self, block: Block) -> Block:
        n = block.grams.shape[1]
        self._tables.setdefault(n, []).append(_rows(block)[self._needed.rows(block.grams) >= 0])
        return block

    def model(self) -> NgramModel:
        return _model(self._needed.words, [np.vstack(parts) for parts in self._tables.values()])


class _Ranges:
    """A model on disk. A range has the n-grams whose last word but one is in it, and their histories."""

    def __init__(self, path: Path, folder: Path, words: Sequence[str], blocks: Iterator[Block], room: int) -> None:
        self._path, self._words, self._unigrams = path, words, _rows(next(blocks))
        orders: list[int] = []
        for block in blocks:
            n = block.grams.shape[1]
            require(n <= MAX_ORDER, f"{path}: has {n}-grams, and the limit on disk is {MAX_ORDER}.")
            np.save(folder / f"block{len(orders)}.npy", _rows(block))
            orders.append(n)
        self.order = max(orders, default=1)
        files = [folder / f"block{i}.npy" for i in range(len(orders))]
        require(len(set(orders)) == self.order - 1, f"{path}: {_GAPS}")
        loads, firsts = np.zeros((2, len(words)), np.int64)
        for file in files:
            rows = np.load(file, allow_pickle=False)
            np.add.at(firsts, rows[:, 0], 1)
            for _, keys in self._places(rows):
                np.add.at(loads, keys, 1)
        # Sorting the results takes a third of the memory that estimating them does.
        loads = np.maximum(loads, firsts // 3)
        require(loads.max() <= room, TOO_MANY)
        self.shards = Shards(folder, loads, min(room, _MOST_ROWS))
        for file in files:
            rows = np.load(file, allow_pickle=False)
            for name, keys in self._places(rows):
                self.shards.write(name, rows, keys)
            file.unlink()

    def _places(self, rows: Array) -> Iterator[tuple[str, Array]]:
        n = rows.shape[1] - 2
        yield f"entries{n}", rows[:, n - 2]
        if n < self.order:
            yield f"histories{n}", rows[:, n - 1]

    def part(self, number: int) -> NgramModel:
        tables, entries, histories = [self._unigrams], {}, {}
        for n in range(2, self.order + 1):
            shard_tables = (
                self.shards.take(f"entries{n}", number, n + 2),
                self.shards.take(f"histories{n}", number, n + 2),
            )
            tables.append(np.vstack(shard_tables))
            entries[n], histories[n] = np.split(tables[-1][:, :n], [len(shard_tables[0])])
        model = _model(self._words, tables)
        for n, grams in entries.items():
            rows = model.trie.rows(grams)
            require(np.bincount(rows).max(initial=0) <= 1, f"{self._path}: lists a {n}-gram twice. Remove one.")
            require(
                n == 2 or np.isin(model.trie.history(n)[rows], model.trie.rows(histories[n - 1])).all(),
                f"{self._path}: {_GAPS}",
            )
        return model

    def keep(self, number: int, model: NgramModel) -> list[int]:
        """Keep the n-grams that one shard's result has right, and return their number for each order."""
        inside, trie, sizes = self.shards.range_of == number, model.trie, []
        for n in trie.orders:
            rows = np.flatnonzero(inside if n == 1 else inside[trie.word(n - 1)][trie.history(n)])
            self.shards.write_result("logprobs", trie.grams(n, rows), model.logprobs[n - 1][rows])
            sizes.append(len(rows))
            if n < trie.order:
                rows = np.flatnonzero(inside[trie.word(n)] & (model.backoffs[n - 1] != 0))
                self.shards.write_result("backoffs", trie.grams(n, rows), model.backoffs[n - 1][rows])
        return sizes


def interpolate_on_disk(
    stream: Stream,
    adapt: Text,
    dev: Text | None,
    method: Interpolate,
    smoothing: str,
    output: Path,
    memory: int,
    check_direction: Callable[[NgramModel], None],
) -> Interpolated:
    """Write the ARPA file that the method gives in memory.

    `check_direction` gets what the general model knows of the adaptation text, read in both directions.
    """
    room = room_for(memory, 2 * len(stream.unigrams.words), _ROW_BYTES)
    unigrams = General.of_model(stream.unigrams, adapt, smoothing).model
    words, added = unigrams.words, len(unigrams.words) - len(stream.unigrams.words)
    texts = [adapt, adapt.backwards(), *([dev] if dev else [])]
    needed, _ = union([count_ngrams(text.over(words), MAX_ORDER).trie for text in texts])
    before, after = _Excerpt(needed), _Excerpt(needed)
    first = Block(unigrams.trie.grams(1), unigrams.logprobs[0], np.pad(stream.backoffs, (0, added)))

    def blocks() -> Iterator[Block]:
        yield before.see(first)
        for block in stream.blocks:
            yield before.see(block) if block.grams.shape[1] <= MAX_ORDER else block

    with scratch_beside(output) as folder:
        ranges = _Ranges(stream.path, folder, words, blocks(), room)
        check_direction(before.model())
        material = Material.of(General(ranges.order, smoothing, given=before.model()), adapt, dev)
        fixed = material.run(method).fixed
        assert isinstance(fixed, Interpolate) and fixed.weight is not None
        sizes = np.zeros(ranges.order, int)
        for number in ranges.shards.ranges:
            part = ranges.part(number)
            if added:
                part = NgramModel.normalised(part.trie, part.logprobs, former=part.backoffs)
            sizes += ranges.keep(number, interpolate([part, material.adapt_model], [1 - fixed.weight, fixed.weight]))
            del part
        spellings = [*stream.unigrams.markers, *words[EOS + 1 :]] if all(stream.unigrams.markers) else words
        write_blocks(
            output, spellings, sizes.tolist(), lambda n: map(after.see, ranges.shards.sorted_results(len(sizes), n))
        )
    return Interpolated(material.general.model, after.model(), fixed, sizes.tolist())
