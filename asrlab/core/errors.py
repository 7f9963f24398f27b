"""The errors that users see as one message, without a traceback."""

from __future__ import annotations

import difflib
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(Exception):
    """A file or an option is wrong. The message says where, what, and what to do. Exit code 2."""


class RunError(Exception):
    """The input was good, but the work failed. Exit code 1."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known name, or all of them when none is close."""
    names = sorted(known)
    close = difflib.get_close_matches(name, names, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(names)}."


def require_choice(option: str, value: str, choices: Iterable[str]) -> None:
    names = list(choices)
    if value not in names:
        raise InputError(f'{option}: "{value}" is not known. {nearest(value, names)}')


def raise_all(problems: list[str], most: int | None = None) -> None:
    """Report every problem at once, so that the user mends them in one go."""
    if problems:
        shown = problems[:most]
        if len(shown) < len(problems):
            shown.append(f"... and {len(problems) - len(shown)} more.")
        raise InputError("\n".join(shown))


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn what a damaged file makes a parser raise into an `InputError`."""
    try:
        yield
    except (ValueError, LookupError, ArithmeticError, struct.error, RecursionError) as error:
        raise InputError(f"{path}: not a valid {kind} ({error}). Check that the file is complete.") from error
