"""How any part tells the user what it ignored, dropped or guessed.

A run collects these into its result, and a command prints them. Elsewhere they are Python warnings.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass

from asrlab.core.credentials import masked


class InputWarning(UserWarning):
    """The work goes on, but the figures should be read with this in mind."""


@dataclass(frozen=True)
class Note:
    message: str
    items: tuple[str, ...] = ()  # the utterances, files or words that it counts
    is_routine: bool = False  # if so it could not change a run's answer, and only the report lists it


_listener: ContextVar[Callable[[Note], object] | None] = ContextVar("listener", default=None)


def printable(text: str) -> str:
    """Write the bytes of a file name that are not UTF-8 as %E9, so that any file or store takes the text."""
    return re.sub("[\udc80-\udcff]", lambda match: f"%{ord(match[0]) - 0xDC00:02X}", text)


def note(message: str, items: Iterable[str] = (), is_routine: bool = False) -> None:
    message, items = masked(printable(message)), map(printable, items)
    listener = _listener.get()
    if listener is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    else:
        listener(Note(message, tuple(items), is_routine))


@contextmanager
def listening(listener: Callable[[Note], object]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Start each warning of this block with `prefix`."""
    outside = copy_context()
    with listening(
        lambda warning: outside.copy().run(note, prefix + warning.message, warning.items, warning.is_routine)
    ):
        yield


def some(names: Sequence[str], most: int = 5) -> str:
    """Return the first few names, for a message."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int | Sized, noun: str) -> str:
    """Return a count with its noun: "1 speaker", or "2,000 speakers". The verb that follows should suit both."""
    number = count if isinstance(count, int) else len(count)
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('ch') else 's'}"
