"""Naming the plug-in behind a failure."""

from __future__ import annotations

import contextlib
import dataclasses
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.errors import InputError, RunError
from asrlab.workspace import plugins


class NotFiniteError(Exception):
    """A plug-in returned NaN or infinity. The message says which one."""


def name_of(part: Any) -> str:
    return f"{type(part).__module__}.{type(part).__qualname__}"


def is_finite(value: Any) -> bool:
    """Return whether all the numbers in some nested parameters are finite."""
    if isinstance(value, float | np.floating) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
        return bool(np.isfinite(value).all())
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    items = list(value.values()) if isinstance(value, Mapping) else value
    return not isinstance(items, list | tuple) or all(map(is_finite, items))


def require_finite(role: str, part: Any, result: Any) -> None:
    """Fail if `part` is a plug-in, and what it returned holds NaN or infinity."""
    if plugins.is_plugin(type(part)) and not is_finite(result):
        raise NotFiniteError(f"the {role} {name_of(part)} returned NaN or infinity")


@contextlib.contextmanager
def noting(place: str) -> Iterator[None]:
    """Let any failure of this block say where it came, such as "for the speaker ann"."""
    try:
        yield
    except Exception as error:
        error.add_note(place)
        raise


@contextlib.contextmanager
def naming_plugins(parts: Mapping[str, Any]) -> Iterator[None]:
    """Turn an exception that passed through a plug-in's code into a failed run. `parts` has the classes by role."""
    try:
        yield
    except (InputError, RunError, OSError, MemoryError):
        raise
    except Exception as error:
        place = "".join(f" {text}" for text in getattr(error, "__notes__", ()))
        if isinstance(error, NotFiniteError):
            raise RunError(f"{error}{place}. Mend the plug-in.") from error
        frames = traceback.extract_tb(error.__traceback__)
        files = {role: plugins.source_files(part) for role, part in parts.items() if plugins.is_plugin(part)}
        for depth, frame in reversed(list(enumerate(frames))):
            owners = [role for role in files if Path(frame.filename).resolve() in files[role]]
            if owners := [role for role in owners if frame.name in _code_names(parts[role])] or owners:
                part = parts[owners[0]]
                lines = "".join(traceback.format_list(frames[depth:][-8:])).rstrip()
                name = f"the {owners[0].partition('.')[0]} {part.__module__}.{part.__qualname__}"
                raise RunError(f"{name} failed{place}: {type(error).__name__}: {error}\n{lines}") from error
        raise


def _code_names(part: Any) -> set[str]:
    """Return the names of a class's methods, which tell it from other plug-ins in the same file."""
    return {part.__name__, *vars(part)}
