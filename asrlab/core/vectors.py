"""Vectors of 32 floats for kernels, with `+`, `-`, `*` and the functions below.

numba's own vectoriser keeps no vector in a register from one turn of a loop to the next. These are LLVM's vectors.
It divides them among whatever registers the processor has: two of AVX-512's, four of AVX2's or eight of NEON's.
The functions here only give the names and the types. `vector_code` compiles them.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

LANES = 32
_ALIGNMENT = 64  # in bytes; a load across two cache lines takes twice as long


class Vector(Protocol):
    def __add__(self, other: Vector) -> Vector: ...

    def __sub__(self, other: Vector) -> Vector: ...

    def __mul__(self, other: Vector) -> Vector: ...


def load(array: NDArray[np.float32], start: int) -> Vector:
    """Return `LANES` values of a flat float32 array."""
    raise NotImplementedError


def store(array: NDArray[np.float32], start: int, vector: Vector) -> None:
    raise NotImplementedError


def repeated(value: float) -> Vector:
    raise NotImplementedError


def maximum(first: Vector, second: Vector) -> Vector:
    raise NotImplementedError


def any_above(first: Vector, second: Vector) -> bool:
    raise NotImplementedError


def exp(vector: Vector) -> Vector:
    """Return the exponentials of values up to 80. Those below -80 count as -80, since subnormal floats are slow."""
    raise NotImplementedError


def log(vector: Vector) -> Vector:
    """Return the natural logarithms of positive values."""
    raise NotImplementedError


def aligned_empty(size: int) -> NDArray[np.float32]:
    """Return a flat float32 array from which vectors load at full speed."""
    room = np.empty(size + _ALIGNMENT // 4, np.float32)
    return room[-room.ctypes.data % _ALIGNMENT // 4 :][:size]
