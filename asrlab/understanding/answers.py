"""Running SQL meanings on a database, read-only, so that answers can be compared."""

from __future__ import annotations

import contextlib
import itertools
import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.core.errors import InputError

_MOST_STEPS = 5_000  # in thousands of SQLite's instructions
_MOST_ROWS = 100_000
_READING = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def _connect(database: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(f"{database.absolute().as_uri()}?mode=ro", uri=True))


def check_database(database: Path) -> None:
    try:
        with _connect(database) as connection:
            connection.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.Error as error:
        raise InputError(f"{database}: not a SQLite database ({error}). Check the path.") from None


def answer(database: Path, query: Sequence[str], values: Mapping[str, str]) -> frozenset[Any] | None:
    """Return the set of rows, or None for a query that fails, writes or runs too long.

    Placeholders become parameters.
    """
    names = [token.strip("\"'") for token in query]
    statement = " ".join("?" if name in values else token for token, name in zip(query, names, strict=True))
    steps = itertools.count()
    with _connect(database) as connection:
        connection.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY)
        connection.set_progress_handler(lambda: next(steps) > _MOST_STEPS, 1000)
        try:
            return frozenset(
                connection.execute(statement, [values[n] for n in names if n in values]).fetchmany(_MOST_ROWS)
            )
        except sqlite3.Error:
            return None
