"""Progress on stderr: a live bar on a terminal, and occasional lines in a log."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_LOG_SECONDS = 15
Advance = Callable[[float], None]
_console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)


_announce: ContextVar[Callable[[], object] | None] = ContextVar("announce", default=None)


_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


def say(message: str) -> None:
    if not _is_quiet.get():
        _console.print(message)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Show no progress of the steps in this block."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def work_begins() -> None:
    """Print the title of the current step. A step that finds everything in the cache never calls this."""
    if announce := _announce.get():
        announce()


@contextlib.contextmanager
def progress(title: str, total: float) -> Iterator[Advance]:
    """Yields a function that adds to the work done. Any thread may call it."""
    if _is_quiet.get():
        yield lambda _: None
        return
    if sys.stderr.isatty() and total:
        columns = TextColumn(title, markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with Progress(*columns, TextColumn("left"), console=_console, transient=True, speed_estimate_period=300) as bar:
            task = bar.add_task(title, total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    began = reported = time.monotonic()
    done, lock = 0.0, threading.Lock()

    def advance(amount: float) -> None:
        nonlocal done, reported
        with lock:
            done += amount
            if time.monotonic() - reported > _LOG_SECONDS and 0 < done < total:
                reported = time.monotonic()
                left = round((reported - began) * (total - done) / done)
                _console.print(f"{title}: {done / total:.0%}, about {left // 60}:{left % 60:02d} left")

    unsaid = [title]

    def announce() -> None:
        with lock:
            if unsaid:
                _console.print(unsaid.pop())

    token = _announce.set(announce)
    try:
        yield advance
    finally:
        _announce.reset(token)
