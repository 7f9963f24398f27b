"""Reading an ARPA file in a stream, straight into the model's tables."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, in_threads
from asrlab.core.errors import InputError
from asrlab.core.warnings import note
from asrlab.lm.estimate.reversal import backward
from asrlab.lm.io.arpa_lines import FIELD, LineError, Lines, WordTable, parse_lines
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS, SPECIAL, ids_in, markers_among
from asrlab.lm.trie import Trie, pack
from asrlab.text.textfile import count_lines, read_blocks

_HEADING = re.compile(rb"\\(?:(\d{1,2})-grams:|(data|end)\\)[^\S\n]*\n")
_COUNT = re.compile(rb"ngram\s+(\d{1,2})\s*=\s*(\d{1,18})")
_MOST_NGRAMS = 2**31 - 1
_UNCHECKED_NGRAMS = 1 << 24
_TWICE = "this n-gram is listed twice. Remove one."


class BackwardError(InputError):
    """A backward model can be turned only as a whole."""


class _Chunk(NamedTuple):
    section: str  # an order, "data" or "end"; empty before the first heading
    line: int
    text: bytes


def _chunks(blocks: Iterable[bytes]) -> Iterator[_Chunk]:
    section, line = "", 1
    for block in blocks:
        at = 0
        for heading in _HEADING.finditer(block) if b"\\" in block else ():
            start = block.rfind(b"\n", 0, heading.start()) + 1
            if not block[start : heading.start()].strip():
                yield _Chunk(section, line, block[at:start])
                line += block.count(b"\n", at, heading.end())
                section, at = (heading[1] or heading[2]).decode(), heading.end()
        yield _Chunk(section, line, block[at:])
        line += count_lines(block[at:])


@dataclass
class _Table:
    """One order's entries, in the order of the file."""

    keys: Array  # as in a trie; the history is -1 where it is not listed
    numbers: Array  # (1 or 2, count) log probabilities and, below the top order, back-off weights
    count: int = 0
    needy: list[tuple[Array, Array]] = field(default_factory=list)  # rows and n-grams that lack a history or a suffix
    runs: list[tuple[int, int]] = field(default_factory=list)  # the first row and line of each run of lines

    def add(self, keys: Array, lines: Lines, first_line: int, needy: Array) -> None:
        start, self.count = self.count, self.count + len(keys)
        if self.count <= len(self.keys):
            self.keys[start : self.count] = keys
            self.numbers[:, start : self.count] = lines.numbers[: len(self.numbers)]
            breaks = np.flatnonzero(np.diff(lines.places, prepend=-2) > 1)
            self.runs += zip((start + breaks).tolist(), (first_line + lines.places[breaks]).tolist(), strict=True)
            self.needy += [(start + np.flatnonzero(needy), lines.grams[needy])] if needy.any() else []

    def line_of(self, row: int) -> int:
        first, line = self.runs[bisect.bisect_right(self.runs, row, key=lambda run: run[0]) - 1]
        return line + row - first


def _runs_from_end_to_start(first: Array, second: Array) -> bool:
    """Return whether the bigrams run backwards.

    A model of text without breaks has `</s> <s>`, and nothing else of the kind.
    """
    with_words = (first > EOS) | (second > EOS)
    backwards = (with_words & ((first == EOS) | (second == BOS))).sum()
    return bool(backwards > (with_words & ((first == BOS) | (second == EOS))).sum())


class _Reader:
    def __init__(self, path: Path, promised: dict[int, int]) -> None:
        self._path, self._promised = path, promised
        self._top = max((n for n, size in promised.items() if size), default=1)
        self.is_backward = False

    def _parsed(self, chunk: _Chunk, n: int) -> Lines:
        try:
            return parse_lines(chunk.text, n, self._spellings)
        except LineError as error:
            raise InputError(f"{self._path}:{chunk.line + error.place}: {error}") from None

    def check_count(self, n: int, count: int, line: int) -> None:
        if count != self._promised.get(n, 0) or (n == 1 and not count):
            raise InputError(
                f"{self._path}:{line}: the header promises {self._promised.get(n, 'no')} {n}-grams, "
                f"and {count} follow. Mend the header, or write the model again."
            )

    def unigrams(self, chunks: list[_Chunk]) -> None:
        chunk = chunks[0]._replace(text=b"".join(part.text for part in chunks))
        listed = re.findall(rb"(?m)^[ \t]*[^ \t\n]+[ \t]+([^ \t\n]+)", chunk.text)
        spellings = list(dict.fromkeys(listed))
        self._spellings = WordTable.of(spellings or [b""])
        lines, names = self._parsed(chunk, 1), [spelling.decode() for spelling in spellings]
        self.check_count(1, len(lines.grams), chunk.line - 1)
        self.markers = markers_among(names)
        present = set(names)
        names = [name.lower() if name.lower() in SPECIAL and name.lower() not in present else name for name in names]
        words = tuple(dict.fromkeys([*SPECIAL, *names]))
        self._ids = ids_in(words, names)
        ids = self._ids[lines.grams[:, 0]]
        for row in np.setdiff1d(np.arange(len(ids)), np.unique(ids, return_index=True)[1]).tolist():
            if ids[row] != EOS:
                raise InputError(f"{self._path}:{chunk.line + lines.places[row]}: {_TWICE}")
            note(f"{self._path}:{chunk.line + lines.places[row]}: lists </s> again, and this line is used.")
        # In one row for each word, so that the markers can still change places.
        self._unigrams = np.zeros((2, len(words)), np.float32)
        self._unigrams[0] = IMPOSSIBLE
        self._unigrams[:, ids] = np.maximum(lines.numbers, IMPOSSIBLE)
        self.model = self._of_unigrams(words)

    def _of_unigrams(self, words: tuple[str, ...]) -> NgramModel:
        """Start a model from its unigrams.

        Until the file ends, the model also has back-off weights for its top order.
        """
        logprobs, backoffs = self._unigrams.copy()
        logprobs[BOS] = IMPOSSIBLE
        return NgramModel(Trie.unigrams(words), (logprobs,), (backoffs,))

    def _table(self, n: int, chunks: Iterable[_Chunk]) -> _Table:
        trie, size = self.model.trie, self._promised.get(n, 0)
        stored = self._path.stat().st_size if self._path.is_file() else _UNCHECKED_NGRAMS
        size = size if size <= min(_MOST_NGRAMS, stored) else 0  # the header may promise more than the file can hold
        table = _Table(np.empty(size, np.int64), np.empty((1 + (n < self._top), size), np.float32))
        for below in trie.orders[1:]:  # before the threads would each make them
            trie.children(below)
        suffixes = trie.suffix(n - 1)

        def parse(chunk: _Chunk) -> tuple[Array, Lines, int, Array]:
            lines = self._parsed(chunk, n)
            grams = self._ids[lines.grams]
            histories, words = trie.rows(grams[:, :-1]), grams[:, -1]
            needy = histories < 0
            if n > 2 and len(suffixes):
                needy |= trie.find(n - 1, suffixes[histories], words) < 0
            return pack(histories, words), lines._replace(grams=grams), chunk.line, needy

        for parsed in in_threads(parse, chunks):
            table.add(*parsed)
        return table

    def streamed(self, n: int, chunks: Iterable[_Chunk], line: int) -> Iterator[Lines]:
        def parse(chunk: _Chunk) -> Lines:
            grams, numbers, places = self._parsed(chunk, n)
            return Lines(self._ids.take(grams), np.maximum(numbers, IMPOSSIBLE, out=numbers), places)

        count = 0
        for lines in in_threads(parse, chunks):
            if n == 2 and _runs_from_end_to_start(*lines.grams.T):
                raise BackwardError(f"{self._path}:{line}: is a backward model. Turn it with asrlab lm pack first.")
            count += len(lines.grams)
            yield lines
        self.check_count(n, count, line)

    def _turn_markers(self, table: _Table) -> None:
        swap = np.arange(len(self.model.words), dtype=np.int32)
        swap[[BOS, EOS]] = EOS, BOS
        table.keys.view(np.int32)[:] = swap[table.keys.view(np.int32)]
        self._ids, self._unigrams, self.is_backward = swap[self._ids], self._unigrams[:, swap], True
        self.model = self._of_unigrams(self.model.words)

    def _fill_gaps(self, table: _Table) -> None:
        """Add the histories and suffixes that pruning tools drop, with the values that backing off gives them."""
        rows, grams = (np.concatenate(column) for column in zip(*table.needy, strict=True))
        self.model, places = self.model.widened(np.vstack([grams[:, :-1], grams[:, 1:]]))
        histories = table.keys.view(np.int32)[1::2]
        histories[:] = np.append(places, 0)[histories]
        histories[rows] = self.model.trie.rows(grams[:, :-1])

    def ngrams(self, n: int, chunks: Iterable[_Chunk], line: int) -> None:
        table = self._table(n, chunks)
        self.check_count(n, table.count, line)
        if n > self._top:
            return
        if n == 2 and _runs_from_end_to_start(table.keys.view(np.int32)[1::2], table.keys.view(np.int32)[::2]):
            self._turn_markers(table)
        if table.needy:
            self._fill_gaps(table)
        keys, numbers = table.keys, np.maximum(table.numbers, IMPOSSIBLE, out=table.numbers)
        if not (keys[1:] > keys[:-1]).all():
            order = np.argsort(keys)
            keys.sort()
            if len(twice := np.flatnonzero(keys[1:] == keys[:-1])):
                raise InputError(f"{self._path}:{table.line_of(order[twice[0] : twice[0] + 2].max())}: {_TWICE}")
            for row in numbers:
                row[:] = row[order]
        model = self.model
        self.model = NgramModel(
            model.trie.extended(keys), (*model.logprobs, numbers[0]), (*model.backoffs, *numbers[1:])
        )


def _header(path: Path, sections: Iterator[tuple[str, Iterator[_Chunk]]]) -> dict[int, int]:
    """Return the promised number of n-grams, by order."""
    for name, chunks in sections:
        if name == "data":
            return {int(n): int(size) for chunk in chunks for n, size in _COUNT.findall(chunk.text)}
        if not name and FIELD.findall(next(chunks).text[:100])[:1] in ([b"iARPA"], [b"qARPA"]):
            raise InputError(f"{path}:1: this is IRSTLM's own format. Convert it with: compile-lm --text=yes")
    raise InputError(f"{path}:1: has no \\data\\ line, so it is not an ARPA file. Convert the model to ARPA.")


def _complete(path: Path, chunks: Iterable[_Chunk]) -> Iterator[_Chunk]:
    """Yield the blocks one behind, so that a truncated file is refused as such, and not for its broken last line."""
    held, has_data = None, False
    for chunk in chunks:
        has_data |= chunk.section == "data"
        yield from [held] if held else []
        held = chunk
    if held and has_data and held.section != "end":
        last = held.line + held.text.count(b"\n") - 1
        raise InputError(f"{path}:{last}: ends without \\end\\. Check that the file is complete.")
    yield from [held] if held else []


def _opened(path: Path, encoding: str | None) -> tuple[_Reader, Iterator[tuple[int, Iterator[_Chunk], int]]]:
    """Return a reader that has the unigrams, and each higher order with its chunks and the line of its heading."""
    sections = itertools.groupby(_complete(path, _chunks(read_blocks(path, encoding))), lambda chunk: chunk.section)
    promised = _header(path, sections)
    reader = _Reader(path, promised)

    def orders() -> Iterator[tuple[int, Iterator[_Chunk], int]]:
        done, line = 0, 1
        for name, rest in sections:
            first = next(rest)
            line, chunks = first.line - 1, itertools.chain([first], rest)
            if name == "end":
                break
            if name != str(done + 1):
                raise InputError(f"{path}:{line}: expected \\{done + 1}-grams: here. Write the model again.")
            done += 1
            yield done, chunks, line
        for n in range(done + 1, max([1, *promised]) + 1):
            reader.check_count(n, 0, line)

    remaining = orders()
    _, unigrams, _ = next(remaining)
    reader.unigrams(list(unigrams))
    return reader, remaining


def stream_arpa(path: Path, encoding: str | None = None) -> tuple[NgramModel, Iterator[Lines]]:
    """Return the unigrams with their back-off weights, and then all other n-grams as the file lists them."""
    reader, orders = _opened(path, encoding)
    return replace(reader.model, markers=reader.markers), (
        lines for order in orders for lines in reader.streamed(*order)
    )


def read_arpa(path: Path | str, encoding: str | None = None, reverse: bool = False) -> NgramModel:
    """Read a model from SRILM, IRSTLM, KenLM or asrlab. Special words that it lacks get probability 0.

    A backward model is turned into a forward one. `reverse` says that it is one, where its markers do not.
    """
    reader, orders = _opened(Path(path), encoding)
    for n, chunks, line in orders:
        reader.ngrams(n, chunks, line)
    model = replace(reader.model, backoffs=reader.model.backoffs[: reader.model.order - 1])
    if reverse or reader.is_backward:
        note(f"{path}: is a backward model. The forward model that is used is derived from it.")
        model = backward(model)
    return replace(model, markers=reader.markers)
