"""PocketSphinx's binary language models (.lm.bin). The library's own ARPA export fails on its bundled model."""

from __future__ import annotations

import math
import struct
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import parsing
from asrlab.core.files import read_bytes
from asrlab.lm.model import NgramModel
from asrlab.lm.text import SPECIAL, ids_in

MAGIC = b"Trie Language Model"
_LEVELS = 1 << 16  # values are quantised to 16 bits
_TO_LOG10 = np.float32(math.log10(1.0001))


def _bit_field(table: Array, rows: int, row_bits: int, offset: int, width: int) -> Array:
    bits = np.arange(rows, dtype=np.int64) * row_bits + offset
    windows = np.ndarray((len(table) - 7,), "<i8", table, strides=(1,))
    return np.asarray(windows[bits >> 3] >> (bits & 7) & (1 << width) - 1)


def read_sphinx_trie(path: Path) -> NgramModel:
    """Read a Sphinx binary LM.

    The file is a trie that starts at an n-gram's last word: unigram records, then bit-packed tables.
    """
    data = read_bytes(path)
    with parsing(path, "PocketSphinx language model"):
        order, at = data[len(MAGIC)], len(MAGIC) + 1
        sizes = struct.unpack_from(f"<{order}I", data, at)
        at += 4 * order + 4 * (order > 1)
        levels = np.frombuffer(data, "<f4", max(2 * order - 3, 0) * _LEVELS, at).reshape(-1, _LEVELS) * _TO_LOG10
        at += levels.nbytes
        unigrams = np.frombuffer(data, "<f4,<f4,<u4", sizes[0] + 1, at)
        at += unigrams.nbytes
        grams = [np.arange(sizes[0])[:, None]]
        logprobs, backoffs = [unigrams["f0"][:-1] * _TO_LOG10], [unigrams["f1"][:-1] * _TO_LOG10]
        children, word_bits = unigrams["f2"].astype(np.int64), sizes[0].bit_length()
        for n in range(2, order + 1):
            next_bits = sizes[n].bit_length() if n < order else 0
            row_bits = word_bits + (32 + next_bits if n < order else 16)
            table = np.frombuffer(data, np.uint8, ((sizes[n - 1] + 1) * row_bits + 7) // 8 + 8, at)
            at += len(table)
            rows = int(children[-1])  # the header may promise more than the trie reaches
            if rows > sizes[n - 1] or (np.diff(children) < 0).any():
                raise ValueError(f"the {n}-gram index is out of order")
            words = _bit_field(table, rows, row_bits, 0, word_bits)
            grams.append(np.column_stack([words, np.repeat(grams[-1], np.diff(children), axis=0)]))
            logprobs.append(levels[2 * n - 4][_bit_field(table, rows, row_bits, word_bits + 16 * (n < order), 16)])
            if n < order:
                backoffs.append(levels[2 * n - 3][_bit_field(table, rows, row_bits, word_bits, 16)])
                children = _bit_field(table, rows + 1, row_bits, word_bits + 32, next_bits)
        spellings = data[at + 4 :].decode().split("\0")[: sizes[0]]
        vocabulary = tuple(dict.fromkeys([*SPECIAL, *(word for word in spellings if word != "<UNK>")]))
        ids = ids_in(vocabulary, spellings)
        return NgramModel.from_grams(vocabulary, [ids[table] for table in grams], logprobs, backoffs)
