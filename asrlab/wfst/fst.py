"""Transducers as arrays, and OpenFst's binary files, through which they pass to and from kaldifst."""

from __future__ import annotations

import os
import struct
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of
from asrlab.core.errors import parsing
from asrlab.core.files import read_bytes

_MAGIC = 2125659606
_EXPANDED, _MUTABLE, _SORTED = 1, 2, 1 << 28
_ARC_FIELDS = {"standard": 4, "lattice4": 5}  # of 32 bits each; a lattice weight is (graph cost, acoustic cost)
_COLUMNS = ("source", "target", "ilabel", "olabel", "cost")


@dataclass(frozen=True, eq=False)
class Fst:
    """Arcs are sorted by source. Costs are negative natural logs, and label 0 is epsilon."""

    start: int
    final: Array  # (states,) float32; infinite where a state is not final
    source: Array  # (arcs,) int32, as are target, ilabel and olabel
    target: Array
    ilabel: Array
    olabel: Array
    cost: Array  # (arcs,) float32

    @classmethod
    def of(cls, start: int, final: Array, *groups: Sequence[Any]) -> Fst:
        """Build an FST from groups of (source, target, ilabel, olabel, cost) columns in any order.

        A scalar fills its column.
        """
        spread = [np.broadcast_arrays(*map(np.atleast_1d, group)) for group in groups]
        kinds = (np.int32,) * 4 + (np.float32,)

        def column(i: int) -> Array:
            return np.concatenate([group[i] for group in spread], dtype=kinds[i], casting="unsafe")

        order = np.argsort(column(0), kind="stable")
        return cls(start, final.astype(np.float32), *(column(i)[order] for i in range(len(kinds))))

    @classmethod
    def of_arcs(cls, final: Mapping[int, float], arcs: Sequence[tuple[int, int, int, int, float]]) -> Fst:
        """Build an FST that starts in state 0."""
        table = np.array(arcs, np.float64).reshape(-1, 5)
        costs = np.full(int(max(table[:, :2].max(initial=0), *final)) + 1, np.inf)
        costs[list(final)] = list(final.values())
        return cls.of(0, costs, list(table.T))

    def to_arrays(self) -> dict[str, Array]:
        return {"start": np.array(self.start), "final": self.final, **{name: getattr(self, name) for name in _COLUMNS}}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Fst:
        return cls(int(arrays["start"]), arrays["final"], *(arrays[name] for name in _COLUMNS))

    def relabelled(self, ilabels: Array) -> Fst:
        return replace(self, ilabel=ilabels[self.ilabel].astype(np.int32))

    def to_bytes(self, mutable: bool, is_sorted: bool = False) -> bytes:
        """Return a `vector` file, or a `const` one, which loads with two reads.

        `is_sorted` states that each state's arcs are in the order of their input labels.
        """
        count, kind = len(self.final), b"vector" if mutable else b"const"
        header = struct.pack(
            f"<ii{len(kind)}si8siiQqqq",
            *(_MAGIC, len(kind), kind, 8, b"standard", 2, 0, _EXPANDED | _MUTABLE * mutable | _SORTED * is_sorted),
            *(self.start, count, len(self.source)),
        )
        arcs = np.stack([self.ilabel, self.olabel, self.cost.astype(np.float32).view(np.int32), self.target], axis=1)
        sizes = np.bincount(self.source, minlength=count)
        first, final = offsets_of(sizes)[:-1], self.final.view(np.int32)
        if not mutable:
            epsilons = [np.bincount(self.source[labels == 0], minlength=count) for labels in (self.ilabel, self.olabel)]
            states = np.stack([final, first, sizes, *epsilons], axis=1, dtype=np.int32)
            return b"".join([header, states.tobytes(), arcs.tobytes()])
        body, heads = np.zeros(3 * count + arcs.size, np.int32), 3 * np.arange(count) + 4 * first
        is_arc = np.ones(len(body), bool)
        is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
        body[heads], body[heads + 1], body[is_arc] = final, sizes, arcs.ravel()
        return header + body.tobytes()

    def to_native(self, mutable: bool = True) -> Any:
        import kaldifst

        with _passage() as path:
            Path(path).write_bytes(self.to_bytes(mutable))
            return (kaldifst.StdVectorFst if mutable else kaldifst.StdConstFst).read(path)

    @classmethod
    def from_native(cls, native: Any) -> Fst:
        """Convert a kaldifst FST. Of a lattice's two costs, the graph's is kept."""
        with _passage() as path:
            if not native.write(path):
                raise OSError(f"cannot write {path}")
            return _parse(Path(path).read_bytes())


@contextmanager
def _passage() -> Iterator[str]:
    """Yield a file name for kaldifst, which has no faster way in or out. On Linux the file lives in memory."""
    if hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        with open(os.memfd_create("fst"), "rb") as file:
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with tempfile.NamedTemporaryFile() as named:
            yield named.name


@kernel
def _split_states(body: Array, fields: int, final: Array, sizes: Array, arcs: Array) -> int:
    """Parse the states of a binary FST.

    A vector file holds, for each state, its final weight, a 64-bit number of arcs and the arcs. -1 if cut short.
    """
    at = used = 0
    for state in range(len(sizes)):
        if at + fields - 1 > len(body):
            return -1
        final[state], sizes[state] = body[at], body[at + fields - 3]
        at += fields - 1
        if sizes[state] < 0 or at + sizes[state] * fields > len(body):
            return -1
        for i in range(sizes[state] * fields):
            arcs[used + i] = body[at + i]
        at += sizes[state] * fields
        used += sizes[state] * fields
    return used


def _string(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end].decode(errors="replace"), end


class FstHeader(NamedTuple):
    kind: str
    arc_kind: str
    alignment: int  # of a const file's tables
    start: int
    states: int
    arcs: int
    output_symbols: dict[int, str]
    size: int  # in bytes


def _parse_header(data: bytes) -> FstHeader:
    if struct.unpack_from("<i", data)[0] != _MAGIC:
        raise ValueError("it lacks OpenFst's header")
    kind, at = _string(data, 4)
    arc_kind, at = _string(data, at)
    version, flags, _, start, count, arc_count = struct.unpack_from("<iiQqQQ", data, at)
    at += 40
    symbols: dict[int, str] = {}
    for _ in range((flags & 3).bit_count()):  # the input symbols and the output symbols, where it has them
        _, at = _string(data, at + 4)
        size, at, symbols = struct.unpack_from("<q", data, at + 8)[0], at + 16, {}
        for _ in range(size):
            symbol, at = _string(data, at)
            symbols[struct.unpack_from("<q", data, at)[0]], at = symbol, at + 8
    alignment = 16 if version == 1 or flags & 4 else 1
    return FstHeader(kind, arc_kind, alignment, start, count, arc_count, symbols if flags & 2 else {}, at)


def _parse(data: bytes) -> Fst:
    kind, arc_kind, alignment, start, count, arc_count, _, at = _parse_header(data)
    if kind not in ("vector", "const") or arc_kind not in _ARC_FIELDS or not start < count <= len(data) // 12:
        raise ValueError("it must be a complete vector or const FST with standard arcs")
    fields = _ARC_FIELDS[arc_kind]
    if kind == "const":
        at += -at % alignment
        states = np.frombuffer(data, np.int32, 5 * count, at).reshape(-1, 5)
        at += states.nbytes + -(at + states.nbytes) % alignment
        final, sizes, arcs = states[:, 0], states[:, 2], np.frombuffer(data, np.int32, 4 * arc_count, at)
    else:
        body = np.frombuffer(data[at:], np.int32)
        final, sizes, arcs = np.empty(count, np.int32), np.empty(count, np.int64), np.empty(len(body), np.int32)
        arcs = arcs[: _split_states(body, fields, final, sizes, arcs)]
    if sizes.min(initial=0) < 0 or int(sizes.sum()) * fields != len(arcs):
        raise ValueError("its states and arcs do not match")
    table = arcs.reshape(-1, fields)
    ilabel, olabel, cost, target = (np.ascontiguousarray(table[:, i]) for i in (0, 1, 2, -1))
    if len(table) and (min(ilabel.min(), olabel.min(), target.min()) < 0 or target.max() >= count):
        raise ValueError("an arc leads to no state")
    source = np.repeat(np.arange(count, dtype=np.int32), sizes)
    return Fst(start, final.copy().view(np.float32), source, target, ilabel, olabel, cost.view(np.float32))


def read_header(path: Path) -> FstHeader:
    with parsing(path, "OpenFst file"):
        return _parse_header(read_bytes(path))


def read_fst(path: Path) -> Fst:
    with parsing(path, "OpenFst file"):
        return _parse(read_bytes(path))
