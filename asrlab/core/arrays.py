"""Array types, compiled loops and the few array idioms that several parts share."""

from __future__ import annotations

import ctypes
import functools
import math
import mmap
import os
import struct
import threading
import time
import zipfile
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_P = ParamSpec("_P")
_R = TypeVar("_R")
_T = TypeVar("_T")
_MOST_THREADS = 4
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_ZIP_HEADER, _ZIP64_FIELD, _PADDING_FIELD, _ALIGNMENT = 30, 20, 0xD935, 64
_compiling = threading.Lock()
_parsing_headers = threading.Lock()  # numpy reads them with `ast`, which Python 3.11 cannot run in two threads
_subroutines: list[Callable[..., Any]] = []  # those that numba has yet to be told of


COMPILING_SECONDS = defaultdict[int, float](float)
"""The processor time that each thread has spent on loading kernels. It is no part of any system's cost."""


def subroutine(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that kernels call. It may not allocate arrays, and so counts no references to them."""
    _subroutines.append(function)
    return function


def _compiled(function: Callable[_P, _R], arguments: Sequence[Any]) -> Callable[_P, _R]:
    import numba

    from asrlab.core import vector_code  # noqa: F401

    # Sums may be reordered, which vectorises them; infinities keep their meaning.
    options = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    while _subroutines:
        numba.extending.register_jitable(_nrt=False, forceinline=True, **options)(_subroutines.pop())
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder for the compiled code can be written
        compiled = numba.njit(nogil=True, **options)(function)
    compiled.compile(tuple(map(numba.typeof, arguments)))
    return cast(Callable[_P, _R], compiled)


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a loop with numba at its first call, so that commands which never reach it skip the import."""
    compiled: list[Callable[_P, _R]] = []

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if not compiled:
            with _compiling:
                began = time.thread_time()
                compiled[:] = compiled or [_compiled(function, args)]
                COMPILING_SECONDS[threading.get_ident()] += time.thread_time() - began
        return compiled[0](*args, **kwargs)

    return call


def offsets_of(sizes: Array) -> Array:
    """Return where each run starts, and where the last one ends: (n,) sizes give (n + 1,) offsets."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def ranges(starts: Array, sizes: Array) -> Array:
    """Return the concatenation of `arange(start, start + size)` for each pair."""
    offsets = offsets_of(sizes)
    return np.asarray(np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes))


def runs(ordered: Array) -> tuple[Array, Array]:
    """Return the distinct values of a sorted array, and how often each occurs."""
    first = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    starts = np.flatnonzero(first)
    return ordered[starts], np.diff(starts, append=len(ordered))


def save_arrays(path: Path, arrays: dict[str, Array]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_arrays(path: Path) -> dict[str, Array]:
    with _parsing_headers, np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def save_for_mapping(file: IO[bytes], arrays: dict[str, Array]) -> None:
    """Write an .npz file whose arrays are aligned, by a padding field in each member's header."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            padding = -(file.tell() + _ZIP_HEADER + len(member.filename) + _ZIP64_FIELD + 4) % _ALIGNMENT
            member.extra = struct.pack("<HH", _PADDING_FIELD, padding) + bytes(padding)
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def map_arrays(path: Path) -> dict[str, Array]:
    """Map the one-dimensional arrays of an .npz file, read only as they are used. Changes stay in this process."""
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        for member in archive.infolist():
            sizes = struct.unpack_from("<HH", pages, member.header_offset + _ZIP_HEADER - 4)
            file.seek(member.header_offset + _ZIP_HEADER + sum(sizes))
            np.lib.format.read_magic(file)
            with _parsing_headers:
                shape, _, kind = np.lib.format.read_array_header_1_0(file)
            array = np.frombuffer(pages, kind, math.prod(shape), file.tell())
            arrays[member.filename.removesuffix(".npy")] = array if array.flags.aligned else array.copy()
    return arrays


def in_threads(function: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """Map a function on several cores, in order and only a few items ahead.

    Sorts and kernels release the interpreter lock.
    """
    threads = min(available_cores(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_R]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def return_freed_memory() -> None:
    """Make this process give a freed array back to the system at once. glibc keeps it for reuse, which is faster."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_ARENA_MAX, 1)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
