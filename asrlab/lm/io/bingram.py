"""Julius's binary n-gram files, as mkbingram writes them since Julius 4."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, ranges
from asrlab.core.errors import parsing, require
from asrlab.core.files import read_bytes
from asrlab.core.warnings import note
from asrlab.lm.estimate.reversal import backward
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS, SPECIAL, ids_in
from asrlab.text.encodings import encoding_of

MAGIC = b"julius_bingram_"
_HEADER_BYTES, _HIGHEST_ORDER, _NO_ROW = 512, 10, 0xFF


class _Table(NamedTuple):
    grams: Array  # (count, n) in the file's word ids
    logprobs: Array
    backoffs: Array
    contexts: Array  # (count,) each n-gram's place among the histories of the next table, or -1


class _Reader:
    def __init__(self, data: bytes) -> None:
        header = data[:_HEADER_BYTES]
        self._data, self._at = data, _HEADER_BYTES
        self._order, self._word = ">" if b"byteorder=BE" in header else "<", "u4" if b"word=4byte" in header else "u2"

    def array(self, kind: str, count: int) -> Array:
        values = np.frombuffer(self._data, self._order + kind, count, self._at)
        self._at += values.nbytes
        return values

    def number(self, kind: str = "u4") -> int:
        return int(self.array(kind, 1)[0])

    def _rows(self, count: int) -> Array:
        """Read 24-bit numbers, which have their upper bytes first."""
        upper, lower = self.array("u1", count).astype(np.int64), self.array("u2", count)
        return np.where(upper == _NO_ROW, -1, upper << 16 | lower)

    def table(self, count: int, below: _Table | None) -> _Table:
        is_short, is_compact, histories, contexts = (self.number(kind) for kind in ("u1", "u1", "u4", "u4"))
        if below is None:
            grams = np.arange(count)[:, None]
        else:
            starts = self._rows(histories) if is_short else self.array("u4", histories).astype(np.int64)
            sizes, words = self.array(self._word, histories).astype(np.int64), self.array(self._word, count)
            parents = np.flatnonzero(below.contexts >= 0)
            starts, sizes = starts[below.contexts[parents]], sizes[below.contexts[parents]]
            if sizes.sum() != count:
                raise ValueError("its tables do not match")
            parent_of = np.zeros(count, np.int64)
            parent_of[ranges(starts, sizes)] = np.repeat(parents, sizes)
            grams = np.column_stack([below.grams[parent_of], words])
        logprobs = self.array("f4", count)
        weights = self.array("f4", contexts) if self.number() == 1 else None
        places = self._rows(count) if self.number() == 1 else np.arange(count)
        places = places if is_compact else np.arange(count)
        backoffs = np.zeros(count) if weights is None else np.append(weights, 0)[places]
        return _Table(grams, logprobs, backoffs, places)


def _spellings(path: Path, names: bytes, encoding: str | None) -> list[str]:
    text = names.replace(b"\0", b"\n")
    found = encoding_of(text)
    chosen = found if found == "utf-8" else encoding or found
    spellings = text.decode(chosen).split("\n")[:-1]
    return [
        spelling.lower() if spelling.lower() in SPECIAL and spelling.lower() not in spellings else spelling
        for spelling in spellings
    ]


def read_bingram(path: Path, encoding: str | None = None) -> NgramModel:
    """Read the n-gram of the second pass as a forward model. The first pass's bigram is not needed."""
    data = read_bytes(path)
    require(
        data.startswith(MAGIC + b"v5"),
        f"{path}: is a binary n-gram of Julius 3. Convert it with: mkbingram -d OLD NEW",
    )
    with parsing(path, "Julius binary n-gram"):
        reader = _Reader(data)
        order, is_backward, bigrams_turned = reader.number(), reader.number(), reader.number("u1")
        if not 1 <= order <= _HIGHEST_ORDER:
            raise ValueError(f"its order is {order}")
        counts = reader.array("u4", order).tolist()
        spellings = _spellings(path, reader.array("u1", reader.number()).tobytes(), encoding)
        if len(spellings) != counts[0]:
            raise ValueError("its words do not match their number")
        tables: list[_Table] = []
        for count in counts:
            table = reader.table(count, tables[-1] if tables else None)
            if bigrams_turned and len(tables) == 1:  # a file that was converted from the older form
                table = table._replace(grams=table.grams[:, ::-1])
            if not (np.isfinite(table.logprobs).all() and np.isfinite(table.backoffs).all()):
                raise ValueError("a probability is not a number")
            tables.append(table)
        words = tuple(dict.fromkeys([*SPECIAL, *spellings]))
        ids = ids_in(words, spellings)
        if is_backward:  # its sentences run from </s> to <s>
            ids = np.select([ids == BOS, ids == EOS], [EOS, BOS], ids)
        logprobs = [np.clip(table.logprobs, IMPOSSIBLE, 0) for table in tables]
        model = NgramModel.from_grams(words, [ids[t.grams] for t in tables], logprobs, [t.backoffs for t in tables])
    if is_backward:
        note(f"{path}: is a backward model. The forward model that is used is derived from it.")
    return backward(model) if is_backward else model
