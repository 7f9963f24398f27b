"""The papers' curves: the error rate by iteration, by the number of folds, and against its cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from asrlab.results.records import Curve, System


class TrackStep(NamedTuple):
    """A system after one iteration."""

    iteration: int
    rate: float  # in per cent, as is the interval
    interval: tuple[float, float]
    cpu_seconds: float | None = None
    folds: int | None = None


Tracks = Mapping[str, Sequence[TrackStep]]
"""Each line's steps. A line's name ends in that of its system."""


def _mean_step(replicates: Sequence[System]) -> TrackStep:
    scores = [system.recognition for system in replicates if system.recognition]
    intervals = [each.speaker_interval or each.wer_interval or (each.errors.wer,) * 2 for each in scores]
    low, high = (100 * fmean(bounds) for bounds in zip(*intervals, strict=True))
    costs = [system.cpu_seconds for system in replicates if system.cpu_seconds is not None]
    first = replicates[0]
    folds = first.adaptation.folds if first.adaptation else None
    rate = 100 * fmean(each.errors.wer for each in scores)
    return TrackStep(first.iteration, rate, (low, high), fmean(costs) if costs else None, folds)


def track(name: str, runs: Sequence[Sequence[System]]) -> list[TrackStep]:
    """Return the steps of the system `name`, as the mean of runs that differ only in their seed."""
    by_run = [[system for system in systems if system.name == name and system.recognition] for systems in runs]
    return [_mean_step(replicates) for replicates in zip(*by_run, strict=False)]


def tracks_of(systems: Sequence[System]) -> Tracks:
    return {system.name: track(system.name, [systems]) for system in systems if system.recognition}


def curve(
    name: str, x: str, y: str, lines: Mapping[str, Sequence[tuple[float, TrackStep]]], log_x: bool = False
) -> Curve:
    points = {line: [(place, step.rate) for place, step in steps] for line, steps in lines.items()}
    intervals = {line: [step.interval for _, step in steps] for line, steps in lines.items()}
    return Curve(name, x, y, points, log_x, intervals)


def _by_folds(tracks: Tracks, starts: Mapping[str, str]) -> dict[str, list[tuple[float, TrackStep]]]:
    """Return a line for each scheme of adapt.fold_counts, and level ones for its baseline and for batch."""
    lines: dict[str, list[tuple[float, TrackStep]]] = {}
    for name, (*_, last) in sorted(tracks.items(), key=lambda item: item[1][-1].folds or 0):
        if last.folds and name.endswith(f"_k{last.folds}"):
            lines.setdefault(name.removesuffix(f"_k{last.folds}"), []).append((last.folds, last))
    counts = sorted({count for steps in lines.values() for count, _ in steps})
    level = [name for name in tracks if name in starts.values() or name.split()[-1] == "batch"]
    return lines and lines | {name: [(count, tracks[name][-1]) for count in counts] for name in level}


def adaptation_curves(tracks: Tracks, starts: Mapping[str, str], y: str) -> list[Curve]:
    """Return the curves by iteration and by folds. `starts` names each line's baseline, which is its iteration 0."""
    by_iteration: dict[str, list[tuple[float, TrackStep]]] = {
        name: [(0, tracks[starts[name]][-1]), *((step.iteration, step) for step in steps)]
        for name, steps in tracks.items()
        if steps[0].iteration and starts.get(name) in tracks
    }
    curves = [curve("wer_by_iteration", "Iteration", y, by_iteration)] if by_iteration else []
    if by_folds := _by_folds(tracks, starts):
        curves.append(curve("wer_by_folds", "Folds", y, by_folds, log_x=True))
    return curves


def cost_curves(tracks: Tracks, y: str) -> list[Curve]:
    """Return the curve against processor time, if there are two systems whose cost is known."""
    lines = {
        name: [(round(step.cpu_seconds, 3), step) for step in steps if step.cpu_seconds]
        for name, steps in tracks.items()
    }
    known = {name: steps for name, steps in lines.items() if steps}
    return [curve("wer_by_cost", "Processor time (s)", y, known)] if len(known) > 1 else []
