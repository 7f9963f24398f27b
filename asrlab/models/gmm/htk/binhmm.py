"""Julius's binary HMM files: big-endian tables that refer to each other by index."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.models.gmm.htk.features import kind_name
from asrlab.models.gmm.htk.model_set import HtkSet, Mixture, State

MAGIC = b"JBINHMM"
_MOST_STREAMS = 50


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def fields(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f">{layout}", self.data, self.at)
        self.at += struct.calcsize(f">{layout}")
        return values

    def number(self, layout: str = "I") -> int:
        return int(self.fields(layout)[0])

    def name(self) -> str:
        end = self.data.index(0, self.at)
        text, self.at = self.data[self.at : end].decode(errors="replace"), end + 1
        return text

    def array(self, kind: str, count: int) -> Array:
        values = np.frombuffer(self.data, f">{kind}", count, self.at)
        self.at += values.nbytes
        return values.astype(kind)

    def vector(self) -> Array:
        """Read a name, which is dropped, then a length and that many floats."""
        self.name()
        return self.array("f4", self.number("H"))


def _analysis(reader: _Reader) -> dict[str, Any]:
    version = reader.number("h")
    period, rate, window, shift = reader.fields("4i")
    if not period and not window:  # written where a long has 64 bits
        period, rate = rate, shift
        window, shift = reader.fields("2i")
    if min(rate, window, shift) <= 0:
        raise ValueError("its analysis settings are impossible")
    names = "preemcoef ceplifter numchans deltawindow accwindow silfloor escale hifreq lofreq enormalise rawenergy"
    settings = dict(zip(names.split(), reader.fields("f4i2f4i"), strict=True))
    settings["zmeansource"] = reader.number("8xi" if version == 1 else "i")
    settings["usepower"] = reader.number("i") if version >= 3 else 0
    kinds = {"hifreq": float, "lofreq": float} | dict.fromkeys(
        ("enormalise", "rawenergy", "zmeansource", "usepower"), bool
    )
    settings |= {name: kind(settings[name]) for name, kind in kinds.items()}
    return settings | {"sourcerate": 1e7 / rate, "windowsize": 1e7 * window / rate, "targetrate": 1e7 * shift / rate}


def parse_binhmm(data: bytes) -> HtkSet:
    reader, result = _Reader(data), HtkSet()
    marks = reader.name().split("_") if reader.name() == "JBINHMMV2" else []
    if "P" in marks:
        result.analysis = _analysis(reader)
    streams, *widths = reader.fields(f"{1 + _MOST_STREAMS}H")
    _, _, _, kind, tied, _ = reader.fields("4HBi")
    result.kind, result.widths = kind_name(kind), widths[:streams]

    transitions = []
    for _ in range(reader.number()):
        reader.name()
        size = reader.number("H")
        transitions.append(10 ** np.minimum(reader.array("f4", size * size).reshape(size, size), 0))
    with np.errstate(divide="ignore", over="ignore"):
        variances = [1 / reader.vector() if "V" in marks else reader.vector() for _ in range(reader.number())]
    result.gaussians = [(reader.vector(), variances[reader.number("I4x")]) for _ in range(reader.number())]
    exponents = [reader.vector() for _ in range(reader.number())] if streams > 1 else []
    codebooks = (
        [(reader.name(), reader.array("u4", reader.number()))[1] for _ in range(reader.number())] if tied else []
    )

    def mixture() -> Mixture:
        size = reader.number("h")
        members = codebooks[reader.number()] if size == -1 else reader.array("u4", abs(size))
        present = members < len(result.gaussians)
        return Mixture(
            tuple(members[present].tolist()), np.exp(np.minimum(reader.array("f4", len(members))[present], 0))
        )

    shared = (
        [(reader.name(), reader.number("h"), mixture())[2] for _ in range(reader.number())] if "M" in marks else None
    )
    for _ in range(reader.number()):
        reader.name()
        mixtures = [mixture() if shared is None else shared[reader.number()] for _ in range(streams)]
        index = reader.number() if streams > 1 else len(exponents)
        result.states.append(State(mixtures, exponents[index] if index < len(exponents) else None))
    for _ in range(reader.number()):
        name, states = reader.name(), reader.array("u4", reader.number("H"))
        result.add_hmm(name, states[1:-1].tolist(), transitions[reader.number()])
    return result
