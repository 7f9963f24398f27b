"""The processor time that a piece of work costs, wherever it runs and whether or not the cache had it."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from asrlab.core.arrays import COMPILING_SECONDS


@dataclass
class Meter:
    seconds: float = 0.0
    of_stages: float = 0.0  # the part that stages cost, which is the same whenever they come from the cache
    has_fault: bool = False  # whether a passing fault shaped some of the work
    thread: int = field(default_factory=threading.get_ident)


_current: ContextVar[Meter | None] = ContextVar("meter", default=None)
_lock = threading.Lock()


def _thread_seconds() -> float:
    return time.thread_time() - COMPILING_SECONDS[threading.get_ident()]


def charge(seconds: float, has_fault: bool = False, of_stages: float = 0.0) -> None:
    """Add to the current meter what a worker spent, or what a cached stage once cost."""
    if meter := _current.get():
        with _lock:
            meter.seconds += seconds
            meter.of_stages += of_stages
            meter.has_fault |= has_fault


@contextmanager
def metered(charges: bool = True) -> Iterator[Meter]:
    """Measure a block: this thread's time, and all that is charged within it. With `charges`, the outer meter pays."""
    meter, outer = Meter(), _current.get()
    token, began = _current.set(meter), _thread_seconds()
    try:
        yield meter
    finally:
        spent = _thread_seconds() - began
        meter.seconds += spent
        _current.reset(token)
        counted_already = spent if outer and outer.thread == meter.thread else 0.0
        charge(
            (meter.seconds if charges else 0.0) - counted_already, meter.has_fault, meter.of_stages if charges else 0.0
        )
