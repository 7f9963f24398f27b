"""ARPA files, plain or compressed."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.arrays import Array, in_threads, kernel, offsets_of, spans
from asrlab.errors import InputError
from asrlab.lm.model import NgramModel
from asrlab.lm.reversal import backward
from asrlab.lm.text import BOS, EOS, SPECIAL, ids_in
from asrlab.notes import note
from asrlab.text.textfile import create, read_blocks, read_start

_LINES_AT_ONCE = 1 << 16
_NUMBER_BYTES = 12
_HEADING = re.compile(rb"\\(?:(\d{1,2})-grams:|(data|end)\\)[^\S\n]*\n")
_COUNT = re.compile(rb"ngram\s+(\d{1,2})\s*=\s*(\d{1,18})")
# Some tools round a probability of 1 to slightly more.
_HIGHEST_LOGPROB = 0.01
_OUR_NUMBER = r"-?\d{1,2}(?:\.\d{6})?"
_OUR_START = re.compile(
    rf"\\data\\\n(?:ngram \d=\d+\n)+\n\\1-grams:\n{_OUR_NUMBER}\t<unk>.*\n-99\t<s>.*\n{_OUR_NUMBER}\t</s>"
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
            whole, decimals = millionths // 1000000, millionths % 1000000
            if whole >= 10:
                out[at] = 48 + whole // 10
                at += 1
            out[at] = 48 + whole % 10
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


def write_arpa(model: NgramModel, path: Path | str, spellings: Sequence[str] | None = None) -> None:
    """Write n-grams sorted in unigram order, with every history present and `<s>` at -99, as Julius needs them."""
    encoded = [word.encode() for word in spellings or model.words]
    lengths = np.array([len(word) for word in encoded])
    letters, starts = np.frombuffer(b"".join(encoded), np.uint8), offsets_of(lengths)

    def lines(task: tuple[int, slice]) -> Array:
        n, rows = task
        grams = model.trie.grams(n, rows)
        backoffs = model.backoffs[n - 1][rows] if n < model.order else np.zeros(0, np.float32)
        out = np.empty(int(lengths[grams].sum()) + len(grams) * (n + 2 * _NUMBER_BYTES), np.uint8)
        return out[: _format(grams, model.logprobs[n - 1][rows], backoffs, letters, starts, out)]

    with create(Path(path)) as file:
        file.write(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(model.sizes, 1)))
        for n, size in enumerate(model.sizes, 1):
            file.write(b"\n\\%d-grams:\n" % n)
            for block in in_threads(lines, [(n, rows) for rows in spans(size, _LINES_AT_ONCE)]):
                file.write(block.data)
        file.write(b"\n\\end\\\n")


def is_our_arpa(path: Path) -> bool:
    """Whether `write_arpa` wrote the file. Other tools order the special words or print the numbers differently."""
    try:
        return bool(_OUR_START.match(read_start(path)))
    except InputError:
        return False


class _Section:
    """The lines of one order, split into fields by Arrow."""

    def __init__(self, path: Path, data: bytes, span: slice, n: int) -> None:
        import pyarrow as pa
        import pyarrow.compute as pc

        self.path, self.n, self._first_line = path, n, data.count(b"\n", 0, span.start) + 1
        lines = pc.split_pattern(pa.array([data[span]], pa.large_binary()).view(pa.large_string()), "\n").flatten()
        lines = pc.ascii_trim_whitespace(lines)
        self._lines = np.flatnonzero(pc.binary_length(lines).to_numpy())
        fields = pc.ascii_split_whitespace(lines.take(self._lines))
        offsets = fields.offsets.to_numpy()
        self._fields, self._starts, self._widths = fields.flatten(), offsets[:-1], np.diff(offsets)
        wrong = (self._widths < n + 1) | (self._widths > n + 2)
        self.refuse(wrong, f"expected a log probability, {n} word(s) and perhaps a back-off weight. Mend the line.")

    def __len__(self) -> int:
        return len(self._starts)

    def refuse(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{self.path}:{self._first_line + self._lines[wrong.argmax()]}: {cause}")

    def words(self, position: int) -> Any:
        return self._fields.take(self._starts + 1 + position)

    def _numbers(self, column: int, present: Array) -> Array:
        import pyarrow as pa

        values, fields = np.zeros(len(self), np.float32), self._fields.take(self._starts[present] + column)
        try:
            values[present] = fields.cast(pa.float32()).to_numpy()
        except pa.ArrowInvalid:
            values[present] = [_number(field) for field in fields.to_pylist()]
        self.refuse(~(values < np.inf), "a log probability or back-off weight is not a number. Mend the line.")
        return values

    def logprobs(self) -> Array:
        values = self._numbers(0, np.ones(len(self), bool))
        self.refuse(values > _HIGHEST_LOGPROB, "the log probability is above 0. Write the model again.")
        return np.minimum(values, 0)

    def backoffs(self) -> Array:
        return self._numbers(self.n + 1, self._widths == self.n + 2)


def _number(field: str) -> float:
    try:
        return float(np.clip(float(field.replace("−", "-")), -1e30, 1e30))
    except ValueError:
        return math.nan


def _sections(path: Path, data: bytes) -> list[_Section]:
    headings = [m for m in _HEADING.finditer(data) if not data[data.rfind(b"\n", 0, m.start()) + 1 : m.start()].strip()]
    names = [(heading[1] or heading[2]).decode() for heading in headings]
    if "data" not in names:
        raise InputError(f"{path}:1: has no \\data\\ line, so it is not an ARPA file. Convert the model to ARPA.")
    if data.lstrip().startswith((b"iARPA", b"qARPA")):
        raise InputError(f"{path}:1: this is IRSTLM's own format. Convert it with: compile-lm --text=yes")
    if names[-1] != "end":
        raise InputError(f"{path}:{data.count(10)}: ends without \\end\\. Check that the file is complete.")
    bodies = {name: slice(a.end(), b.start()) for name, a, b in zip(names, headings, headings[1:], strict=False)}
    promised = {int(n): int(size) for n, size in _COUNT.findall(data[bodies["data"]])}
    sections = []
    for n in range(1, max([1, *promised, *(int(name) for name in names if name.isdigit())]) + 1):
        span = bodies.get(str(n), slice(bodies["data"].start, bodies["data"].start))
        sections.append(_Section(path, data, span, n))
        if len(sections[-1]) != promised.get(n, 0) or not len(sections[0]):
            raise InputError(
                f"{path}:{data.count(10, 0, span.start)}: the header promises {promised.get(n, 'no')} {n}-grams, "
                f"and {len(sections[-1])} follow. Mend the header, or write the model again."
            )
    while not len(sections[-1]):
        sections.pop()
    return sections


def _repeats(keys: Array) -> Array:
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated


def _runs_from_end_to_start(bigrams: Array) -> bool:
    """A model of text without breaks has `</s> <s>`, and nothing else of the kind."""
    with_words = bigrams[(bigrams > EOS).any(axis=1)]
    backwards = (with_words[:, 0] == EOS).sum() + (with_words[:, 1] == BOS).sum()
    forwards = (with_words[:, 0] == BOS).sum() + (with_words[:, 1] == EOS).sum()
    return bool(backwards > forwards)


def read_arpa(path: Path | str, encoding: str | None = None, reverse: bool = False) -> NgramModel:
    """Read a model from SRILM, IRSTLM, KenLM or asrlab. Special words that it lacks get probability 0.

    A backward model is turned into a forward one. `reverse` says that it is one, where its markers do not.
    """
    import pyarrow.compute as pc

    sections = _sections(Path(path), b"".join(read_blocks(Path(path), encoding)))
    listed = sections[0].words(0)
    spellings = listed.to_pylist()
    present = set(spellings)
    spellings = [w.lower() if w.lower() in SPECIAL and w.lower() not in present else w for w in spellings]
    words = tuple(dict.fromkeys([*SPECIAL, *spellings]))
    ids = ids_in(words, spellings)
    grams = []
    for section in sections:
        found = [pc.index_in(section.words(i), listed).fill_null(-1).to_numpy() for i in range(section.n)]
        section.refuse(np.min(found, axis=0) < 0, "a word is not among the 1-grams. Add it there, or remove the line.")
        grams.append(ids[np.stack(found, axis=1)])
    if len(grams) > 1 and _runs_from_end_to_start(grams[1]):
        swap = np.arange(len(words), dtype=np.int32)
        swap[[BOS, EOS]] = EOS, BOS
        grams, reverse = [swap[table] for table in grams], True
    model = NgramModel.from_grams(words, grams, [s.logprobs() for s in sections], [s.backoffs() for s in sections])
    for section, table in zip(sections, grams, strict=True):
        rows = model.trie.rows(table)
        if np.bincount(rows).max(initial=0) > 1:
            section.refuse(_repeats(rows), "this n-gram is listed twice. Remove one.")
    if reverse:
        note(f"{path}: is a backward model. The forward model that is used is derived from it.")
        return backward(model)
    return model
