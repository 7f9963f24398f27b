"""Content hashes of files, arrays and options."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.errors import InputError
from asrlab.workspace import plugins

RESOURCE = {"resource": True}
"""Metadata for a dataclass field that cannot change a result, such as a time-out. It stays out of every hash."""
PROGRAM = RESOURCE | {"program": True}
"""Metadata for an option that chooses a program or allows a command. A stored config never gives it."""
PATH = {"path": True}
"""Metadata for an option that names a file, which is stored as an absolute path."""
NAME_OR_FOLDER = {"name_or_folder": True}
"""Metadata for an option that names a model on a hub or in a folder. A folder is stored as an absolute path."""
FILE = RESOURCE | PATH
"""Metadata for a path that stays out of hashes, since the class's `files` gives the contents."""


@functools.lru_cache(maxsize=1 << 21)
def _hash_file(path: Path, *_unchanged_while: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_hash(path: Path) -> str:
    try:
        status = path.stat()
        return _hash_file(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, but a file is needed. Check the path.") from None


def _feed(state: Any, value: Any) -> None:
    if isinstance(value, Path):
        state.update(f"file {file_hash(value)};".encode())
    elif isinstance(value, np.ndarray):
        state.update(f"array {value.dtype.str} {value.shape};".encode())
        state.update(np.ascontiguousarray(value).data if value.size else b"")
    elif hasattr(value, "content_hash"):
        state.update(f"content {value.content_hash};".encode())
    elif isinstance(value, type) or inspect.isfunction(value):
        _feed(state, plugins.identity(value) if plugins.is_plugin(value) else value.__name__)
    elif dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.metadata.get("resource")]
        options = {name: getattr(value, name) for name in names}
        files = plugins.named_files(value) if plugins.is_plugin(type(value)) else []
        _feed(state, [type(value), options, *files])
    elif isinstance(value, Mapping):
        _feed(state, sorted(value.items()))
    elif isinstance(value, list | tuple):
        state.update(b"[")
        for item in value:
            _feed(state, item)
        state.update(b"]")
    elif isinstance(value, float):
        state.update(f"{int(value) if value.is_integer() else float(value)!r};".encode())
    elif value is None or isinstance(value, str | int):
        state.update(f"{value!r};".encode())
    else:
        raise TypeError(f"cannot hash a {type(value).__name__}")


def digest(*values: Any) -> str:
    """Return a hash of nested options. A `Path` stands for its file's contents, never for its name."""
    state = hashlib.sha256()
    _feed(state, values)
    return str(state.hexdigest()[:24])
