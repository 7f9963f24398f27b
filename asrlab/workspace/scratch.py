"""The folder for files that last only as long as one command, such as decoded recordings."""

from __future__ import annotations

import functools
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

SCRATCH_VARIABLE = "ASRLAB_SCRATCH"
"""The environment variable that tells a worker its parent's scratch folder."""

_current: ContextVar[Path | None] = ContextVar("scratch", default=None)


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="asrlab-")


def scratch_folder() -> Path:
    """Return the running command's scratch folder. Outside a workspace, it is one that is removed at exit."""
    return _current.get() or Path(os.environ.get(SCRATCH_VARIABLE) or _temporary_folder().name)


@contextmanager
def using_scratch(folder: Path) -> Iterator[None]:
    """Make `folder` the scratch folder, unless an enclosing block has chosen one."""
    token = _current.set(_current.get() or folder)
    try:
        yield
    finally:
        _current.reset(token)
