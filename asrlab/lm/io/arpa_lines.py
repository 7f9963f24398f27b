"""Parsing a block of an ARPA file's n-gram lines, in a compiled loop."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of
from asrlab.text.textfile import count_lines

FIELD = re.compile(rb"[^ \t\r\n]+")
_WRONG_WIDTH, _UNKNOWN_WORD = 1, 2
# Some tools round a probability of 1 to slightly more.
_HIGHEST_LOGPROB = 0.01
_POWERS = 10.0 ** np.arange(19)


class WordTable(NamedTuple):
    """A hash table of spellings."""

    letters: Array
    starts: Array  # (spellings + 1,)
    slots: Array  # a spelling's number, or -1; its length is a power of two

    @classmethod
    def of(cls, spellings: Sequence[bytes]) -> WordTable:
        letters, starts = np.frombuffer(b"".join(spellings), np.uint8), offsets_of(np.array(list(map(len, spellings))))
        table = cls(letters, starts, np.full(1 << (2 * len(spellings)).bit_length(), -1, np.int32))
        _fill(table)
        return table


class Lines(NamedTuple):
    grams: Array  # (count, n) numbers of spellings
    numbers: Array  # (2, count) float32 log probabilities and back-off weights
    places: Array  # (count,) each one's line in the block, from 0


class LineError(Exception):
    def __init__(self, place: int, cause: str) -> None:
        super().__init__(cause)
        self.place = place


@kernel
def _fill(table: WordTable) -> None:
    letters, starts, slots = table
    for word in range(len(starts) - 1):
        code = 0
        for at in range(starts[word], starts[word + 1]):
            code = (code ^ letters[at]) * 16777619 & 0xFFFFFFFF
        slot = code & (len(slots) - 1)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = word


@kernel
def _parse(data: Array, table: WordTable, powers: Array, lines: Lines) -> tuple[int, int, int]:
    """Return the rows filled, the last line's place, and its fault. A number in no plain form is left as NaN."""
    letters, starts, slots = table
    grams, numbers, places = lines
    n, at, row, place, field, fault = grams.shape[1], 0, 0, 0, 0, 0
    while at < len(data):
        if data[at] == 10:
            if field and not n < field <= n + 2:
                return row, place, _WRONG_WIDTH
            if fault:
                return row, place, fault
            if field:
                places[row] = place
                row += 1
            at, place, field = at + 1, place + 1, 0
            continue
        if data[at] == 32 or data[at] == 9:
            at += 1
            continue
        first, code = at, 0
        while data[at] != 32 and data[at] != 9 and data[at] != 10:
            code = (code ^ data[at]) * 16777619 & 0xFFFFFFFF
            at += 1
        if 0 < field <= n:
            slot = code & (len(slots) - 1)
            while slots[slot] >= 0:
                start, same = starts[slots[slot]], 0
                if starts[slots[slot] + 1] - start == at - first:
                    while same < at - first and letters[start + same] == data[first + same]:
                        same += 1
                    if same == at - first:
                        break
                slot = (slot + 1) & (len(slots) - 1)
            grams[row, field - 1] = slots[slot]
            fault = _UNKNOWN_WORD if slots[slot] < 0 else fault
        else:
            i, digits, mantissa, point = first + (data[first] == 45), 0, 0, -1
            while i < at and (48 <= data[i] <= 57 or (data[i] == 46 and point < 0)):
                if data[i] == 46:
                    point = digits
                else:
                    mantissa, digits = 10 * mantissa + data[i] - 48, digits + 1
                i += 1
            value = np.nan
            if i == at and 0 < digits < 19:
                value = mantissa / powers[digits - point if point >= 0 else 0] * (-1 if data[first] == 45 else 1)
            numbers[min(field, 1), row] = value
        field += 1
    return row, place, 0


def _number(field: bytes) -> float:
    try:
        return min(max(float(field.decode().replace("−", "-")), -1e30), math.inf)
    except ValueError:
        return math.nan


def parse_lines(block: bytes, n: int, table: WordTable) -> Lines:
    """Parse ARPA lines. `block` holds whole lines of n-grams, and blank ones."""
    most = count_lines(block) + 1
    lines = Lines(np.empty((most, n), np.int32), np.zeros((2, most), np.float32), np.empty(most, np.int32))
    count, place, fault = _parse(np.frombuffer(block, np.uint8), table, _POWERS, lines)
    if fault == _WRONG_WIDTH:
        raise LineError(place, f"expected a log probability, {n} word(s) and perhaps a back-off weight. Mend the line.")
    if fault == _UNKNOWN_WORD:
        raise LineError(place, "a word is not among the 1-grams. Add it there, or remove the line.")
    grams, numbers, places = lines.grams[:count], lines.numbers[:, :count], lines.places[:count]
    if len(odd := np.argwhere(np.isnan(numbers))):
        texts = block.split(b"\n")
        for column, row in odd.tolist():
            value = _number(FIELD.findall(texts[places[row]])[-column])
            if not value < 1e30:
                raise LineError(places[row], "a log probability or back-off weight is not a number. Mend the line.")
            numbers[column, row] = value
    if count and numbers[0].max() > _HIGHEST_LOGPROB:
        raise LineError(places[numbers[0].argmax()], "the log probability is above 0. Write the model again.")
    np.minimum(numbers[0], 0, out=numbers[0])
    return Lines(grams, numbers, places)
