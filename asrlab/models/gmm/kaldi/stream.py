"""The tokens, numbers and matrices of Kaldi's binary and text object files."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.files import read_bytes

_TOKEN = re.compile(rb"\s*(\S+)\s?")
_FLOATS = {"F": "<f4", "D": "<f8"}


class KaldiStream:
    """Raises ValueError, IndexError or struct.error on a damaged file."""

    def __init__(self, path: Path) -> None:
        self.data = read_bytes(path)
        self.binary = self.data.startswith(b"\0B")
        self.at = 2 if self.binary else 3 * self.data.startswith(b"\xef\xbb\xbf")

    def token(self) -> str:
        match = _TOKEN.match(self.data, self.at)
        if match is None:
            raise ValueError("it ends too soon")
        self.at = match.end()
        return match[1].decode(errors="replace")

    def peek(self) -> str:
        at, token = self.at, self.token()
        self.at = at
        return token

    def expect(self, *tokens: str) -> None:
        for token in tokens:
            if (actual := self.token()) != token:
                raise ValueError(f"expected {token} and found {actual[:30]!r}")

    def _unpack(self, layout: str) -> float:
        value: float = struct.unpack_from(layout, self.data, self.at)[0]
        self.at += struct.calcsize(layout)
        return value

    def _array(self, kind: str, count: int) -> Array:
        if count < 0:
            raise ValueError("a size is negative")
        values = np.frombuffer(self.data, kind, count, self.at)
        self.at += values.nbytes
        return values

    def integer(self) -> int:
        return int(self._unpack("<xi") if self.binary else self.token())

    def real(self) -> float:
        return self._unpack("<xd" if self.data[self.at] == 8 else "<xf") if self.binary else float(self.token())

    def _bracketed(self) -> bytes:
        self.expect("[")
        end = self.data.index(b"]", self.at)
        body, self.at = self.data[self.at : end], end + 1
        return body

    def integers(self) -> list[int]:
        values = self._array("<i4", self.integer()) if self.binary else self._bracketed().split()
        return [int(value) for value in values]

    def vector(self) -> Array:
        if not self.binary:
            return np.array(self._bracketed().split(), np.float32)
        return self._array(_FLOATS[self.token()[0]], self.integer()).astype(np.float32)

    def matrix(self) -> Array:
        if not self.binary:
            return np.array([row.split() for row in self._bracketed().strip().split(b"\n")], np.float32)
        kind, rows, columns = _FLOATS[self.token()[0]], self.integer(), self.integer()
        return self._array(kind, rows * columns).reshape(rows, columns).astype(np.float32)


def encode(value: str | int | Array, binary: bool) -> bytes:
    """Encode a token, an integer, or a float vector or matrix."""
    if isinstance(value, str) or (isinstance(value, int) and not binary):
        return f"{value} ".encode()
    if isinstance(value, int):
        return struct.pack("<bi", 4, value)
    if binary:
        sizes = b"".join(encode(size, True) for size in value.shape)
        return (b"FV " if value.ndim == 1 else b"FM ") + sizes + value.astype("<f4").tobytes()
    rows = [" ".join(f"{number:.9g}" for number in row) for row in np.atleast_2d(value).tolist()]
    return (" [" + ("\n  " if value.ndim == 2 else " ") + "\n  ".join(rows) + " ]\n").encode()
