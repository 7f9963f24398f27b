"""Every figure in which two results differ."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from asrlab import __version__
from asrlab.results.flat_json import to_json
from asrlab.results.stored import Result

_FIGURES_OF_A_RUN = ("curves", "oov_rate", "recognition", "words_without_pronunciation", "lm_share_with_pronunciation")
_NOT_FIGURES = re.compile(r".*seconds.*|real_time_factor|fallbacks|caveats|failed")  # they tell of speed, or name paths
_ESTIMATES = ("wer_interval", "speaker_interval", "comparisons", "harmed", "train_accuracy")
_MOST_SHOWN = 8


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:60]


def _changes(name: str, old: Any, new: Any) -> Iterator[str]:
    """Yield the figures that changed.

    A figure that only the new result has comes from a later release, and is no change.
    """
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in old:
            if not _NOT_FIGURES.fullmatch(key) or name.endswith("speakers"):
                yield from _changes(f"{name}.{key}".lstrip("."), old[key], new.get(key, "absent"))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(f"{name}[{i}]", *pair)
    elif isinstance(old, float) and isinstance(new, int | float):
        if not math.isclose(old, new, rel_tol=1e-6, abs_tol=1e-12):
            yield f"{name} was {_shown(old)}, is {_shown(new)}"
    elif old != new:
        yield f"{name} was {_shown(old)}, is {_shown(new)}"


def _listed(title: str, changes: list[str]) -> Iterator[str]:
    yield from (f"{title}{change}" for change in changes[:_MOST_SHOWN])
    if len(changes) > _MOST_SHOWN:
        yield f"{title}{len(changes) - _MOST_SHOWN} more figures differ"


def _comparable(result: Result, system: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a system's figures without those that today's release estimates by another method than its own did."""
    if result.record.versions["asrlab"] == __version__:
        return system
    return {name: figure for name, figure in system.items() if name not in _ESTIMATES}


def differences(old: Result, new: Result) -> Iterator[str]:
    was, now = ({system.label: to_json(system) for system in result.findings.systems} for result in (old, new))
    yield from (f"{name}: only in the new run" for name in now if name not in was)
    for name, system in was.items():
        if name not in now:
            yield f"{name}: not in the new run"
            continue
        if "hypotheses" in system and "hypotheses" in now[name]:
            before, after = old.transcripts(system["hypotheses"]), new.transcripts(now[name]["hypotheses"])
            if count := sum(before.get(key) != after.get(key) for key in before.keys() | after.keys()):
                yield f"{name}: {count} of {len(before)} hypotheses differ"
        yield from _listed(f"{name}: ", list(_changes("", _comparable(old, system), now[name])))
    yield from _listed(
        "", list(_changes("", {key: old.data[key] for key in _FIGURES_OF_A_RUN if key in old.data}, new.data))
    )
