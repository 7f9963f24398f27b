"""Arrays that stay in a stage's file until they are needed, so that the process that coordinates holds none."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from asrlab.core.arrays import Array


@dataclass(frozen=True, slots=True, eq=False)
class StoredArray(NDArrayOperatorsMixin):
    """It serves as the array itself, which is read anew at each use."""

    path: str = field(repr=False)
    offset: int
    shape: tuple[int, ...]
    dtype: str
    content_hash: str

    __hash__ = object.__hash__

    def load(self, rows: int | None = None) -> Array:
        """Return the array, or only its first rows."""
        shape = (self.shape[0] if rows is None else min(rows, self.shape[0]), *self.shape[1:])
        return np.fromfile(self.path, self.dtype, math.prod(shape), offset=self.offset).reshape(shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.load(), dtype)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(function, method)(*map(np.asarray, inputs), **options)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        return self.load()[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.load().tolist() if len(self.shape) == 1 else self.load())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.load(), name)


def write_arrays(path: Path, arrays: Iterable[Array]) -> None:
    """Write the arrays one after another, and an index beside them."""
    index = []
    with path.open("wb") as file:
        for array in arrays:
            data = np.ascontiguousarray(array).tobytes()
            value = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode() + data).hexdigest()[:24]
            index.append((file.tell(), array.shape, array.dtype.str, value))
            file.write(data)
    path.with_suffix(".index").write_text(json.dumps(index))


def stored_arrays(path: Path) -> list[StoredArray]:
    name, index = str(path), json.loads(path.with_suffix(".index").read_bytes())
    return [StoredArray(name, offset, tuple(shape), dtype, value) for offset, shape, dtype, value in index]
