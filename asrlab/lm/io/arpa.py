"""ARPA files, plain or compressed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, in_threads, kernel, offsets_of, spans
from asrlab.core.errors import InputError
from asrlab.core.files import create
from asrlab.lm.io.arpa_reading import read_arpa as read_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS, UNK
from asrlab.text.textfile import read_start

LINES_AT_ONCE = 1 << 16
_NUMBER_BYTES = 12
_OUR_NUMBER = r"-?\d{1,2}(?:\.\d{6})?"
_OUR_START = re.compile(
    rf"\\data\\\n(?:ngram \d=\d+\n)+\n\\1-grams:\n(?:{_OUR_NUMBER}\t<unk>.*\n)?-99\t<s>.*\n{_OUR_NUMBER}\t</s>",
    re.IGNORECASE,
)


@kernel
def _format(grams: Array, logprobs: Array, backoffs: Array, letters: Array, starts: Array, out: Array) -> int:
    """Write lines of `logprob<TAB>words[<TAB>backoff]`, with up to six decimals. Returns the bytes used."""
    at = 0
    for row in range(len(grams)):
        for column in range(2 if len(backoffs) else 1):
            value = np.float64(backoffs[row] if column else logprobs[row])
            millionths = np.int64(min(abs(value), 99.0) * 1e6 + 0.5)
            if value < 0 and millionths:
                out[at] = 45
                at += 1
            units, decimals = millionths // 1000000, millionths % 1000000
            if units >= 10:
                out[at] = 48 + units // 10
                at += 1
            out[at] = 48 + units % 10
            at += 1
            if decimals:
                out[at] = 46
                for place in range(6, 0, -1):
                    out[at + place] = 48 + decimals % 10
                    decimals //= 10
                at += 7
            if column == 0:
                for position in range(grams.shape[1]):
                    out[at] = 32 if position else 9
                    at += 1
                    for letter in range(starts[grams[row, position]], starts[grams[row, position] + 1]):
                        out[at] = letters[letter]
                        at += 1
            out[at] = 9 if column == 0 and len(backoffs) else 10
            at += 1
    return at


class Block(NamedTuple):
    """Some n-grams of one order."""

    grams: Array  # (count, n) int32
    logprobs: Array
    backoffs: Array  # empty at the top order

    def without_unknown(self) -> Block:
        kept = (self.grams != UNK).all(axis=1)
        return Block(self.grams[kept], self.logprobs[kept], self.backoffs[kept[: len(self.backoffs)]])


def write_blocks(
    path: Path, words: Sequence[str], sizes: Sequence[int], blocks: Callable[[int], Iterable[Block]]
) -> None:
    """Write an ARPA file. `blocks(n)` gives all n-grams in their order.

    If the unknown word is spelt as nothing, its n-grams are left out, and `sizes` must not count them.
    """
    encoded = [word.encode() for word in words]
    lengths = np.array([len(word) for word in encoded])
    letters, starts = np.frombuffer(b"".join(encoded), np.uint8), offsets_of(lengths)

    def lines(block: Block) -> Array:
        block = block if words[UNK] else block.without_unknown()
        count, n = block.grams.shape
        out = np.empty(int(lengths[block.grams].sum()) + count * (n + 2 * _NUMBER_BYTES), np.uint8)
        return out[: _format(*block, letters, starts, out)]

    with create(path) as file:
        file.write(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(sizes, 1)))
        for n in range(1, len(sizes) + 1):
            file.write(b"\n\\%d-grams:\n" % n)
            for text in in_threads(lines, blocks(n)):
                file.write(text.data)
        file.write(b"\n\\end\\\n")


def blocks_of(model: NgramModel, n: int) -> Iterator[Block]:
    for rows in spans(model.trie.size(n), LINES_AT_ONCE):
        backoffs = model.backoffs[n - 1][rows] if n < model.order else np.zeros(0, np.float32)
        yield Block(model.trie.grams(n, rows), model.logprobs[n - 1][rows], backoffs)


def arpa_sizes(model: NgramModel) -> list[int]:
    """Return how many n-grams of each order the model's ARPA file has."""
    if model.markers[UNK]:
        return model.sizes
    return [sum(len(block.without_unknown().grams) for block in blocks_of(model, n)) for n in model.trie.orders]


def write_arpa(model: NgramModel, path: Path | str, spellings: Sequence[str] | None = None) -> None:
    """Write n-grams sorted in unigram order, with every history present and `<s>` at -99, as Julius needs them."""
    words = spellings or (*model.markers, *model.words[EOS + 1 :])
    write_blocks(Path(path), words, arpa_sizes(model) if not words[UNK] else model.sizes, lambda n: blocks_of(model, n))


def is_our_arpa(path: Path) -> bool:
    """Return whether `write_arpa` wrote the file.

    Other tools order the special words or print the numbers differently.
    """
    try:
        return bool(_OUR_START.match(read_start(path)))
    except InputError:
        return False
