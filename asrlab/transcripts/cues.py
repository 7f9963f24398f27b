"""What the readers of transcript files give, and the times in them."""

from __future__ import annotations

import math
import unicodedata
from typing import NamedTuple


class Cue(NamedTuple):
    """Some words of a recording: all of them, unless it has an end."""

    line: int
    text: str
    start: float = 0.0
    end: float | None = None
    speaker: str | None = None
    recording: str | None = None  # in a file that covers several
    channel: str | None = None


def seconds_of(time: str) -> float | None:
    """Parse a time such as 62.5, 62,5, 1:02.5 or 00:01:02,500. Return None for anything else."""
    *larger, last = unicodedata.normalize("NFKC", time).strip().replace(",", ".").split(":")
    try:
        seconds = float(last)
    except ValueError:
        return None
    if not 0 <= seconds < (60 if larger else math.inf) or len(larger) > 2 or not all(map(str.isdecimal, larger)):
        return None
    return seconds + sum(int(part) * 60**power for power, part in enumerate(reversed(larger), 1))
