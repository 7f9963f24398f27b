"""Kaldi's matrix archives. kaldi-io writes plain ones; kaldi-native-io also reads compressed matrices and ranges."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import re
import struct
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError

_BYTES_PER_VALUE = {b"FM": 4, b"DM": 8, b"CM": 1, b"CM2": 2, b"CM3": 1}


@functools.cache
def _kaldi_io() -> Any:
    """Import kaldi-io quietly: it edits PATH and prints a banner."""
    environment = dict(os.environ)
    with (
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        import kaldi_io
    for name in ("PATH", "KALDI_ROOT"):
        if name in environment:
            os.environ[name] = environment[name]
        else:
            os.environ.pop(name, None)
    return kaldi_io


def write_archive(path: Path, matrices: Iterable[tuple[str, Array]]) -> None:
    # An open file, because kaldi-io would give a name that holds "|" to a shell.
    with path.open("wb") as file:
        for key, matrix in matrices:
            _kaldi_io().write_mat(file, np.ascontiguousarray(matrix, np.float32), key)


def archive_of(entry: str) -> tuple[Path, int, str]:
    """Split an scp entry, `file[:offset][[range]]`."""
    parts = re.fullmatch(r"(.*?)(?::(\d+))?(?:\[([\d:,]*)\])?", entry)
    assert parts is not None
    return Path(parts[1]), int(parts[2] or 0), parts[3] or ""


def _check_header(path: Path, offset: int) -> None:
    """Check a matrix's header.

    The native reader believes any size that it finds, so see first that the file can hold it.
    """
    with path.open("rb") as file:
        file.seek(offset)
        head = file.read(32)
    if head.lstrip().startswith(b"["):
        return
    kind, _, rest = head[2:].partition(b" ")
    sizes = struct.Struct("<8xii" if kind[:1] == b"C" else "<xixi")
    if head.startswith(b"\0B") and kind in _BYTES_PER_VALUE and len(rest) >= sizes.size:
        rows, columns = sizes.unpack_from(rest)
        start = offset + len(head) - len(rest) + sizes.size
        if min(rows, columns) >= 0 and start + rows * columns * _BYTES_PER_VALUE[kind] <= path.stat().st_size:
            return
    raise InputError(f"{path} has no complete matrix at offset {offset}. Make feats.scp and its archives again.")


def read_matrix(entry: str) -> Array:
    """Return the float32 matrix that an scp entry points to. Ranges include both ends, as in Kaldi."""
    import kaldi_native_io

    path, offset, spans = archive_of(entry)
    _check_header(path, offset)
    try:
        matrix: Array = np.array(kaldi_native_io.FloatMatrix.read(f"{path.resolve()}:{offset}").numpy())
        bounds = [span.split(":") for span in spans.split(",")] if spans else []
        return matrix[tuple(slice(int(b[0]), int(b[1]) + 1) if b[0] else slice(None) for b in bounds)]
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{entry} cannot be read as a matrix. Make feats.scp and its archives again.") from error
