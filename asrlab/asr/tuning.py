"""Grids of LM weights and insertion penalties: widening one, and choosing from one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Sequence

from asrlab.asr.hypothesis import Weights

_FIRST_REACH = (2, 1)  # how many weights and penalties on each side of the usual ones are always compared
_STEPS = 4  # how many are added beyond an edge


def _axes(grid: Collection[Weights]) -> list[list[float]]:
    return [sorted({setting[i] for setting in grid}) for i in range(2)]


def _beyond(inner: float, edge: float, is_weight: bool) -> list[float]:
    """Return the next values after these two. Weights go on by their ratio, and penalties by their difference."""
    if not is_weight:
        return [round(edge + (edge - inner) * step, 3) for step in range(1, _STEPS + 1)]
    return [round(edge * (edge / inner) ** step, 3) for step in range(1, _STEPS + 1)] if inner and edge else []


def widened(grid: Sequence[Weights], chosen: Collection[Weights]) -> tuple[Weights, ...]:
    """Return the grid with more values beyond each edge on which one of `chosen` lies. Its order stays."""
    axes = []
    for i, values in enumerate(_axes(grid)):
        ends = [values[-2:], values[1::-1]] if len(values) > 1 else []
        reached = [(inner, edge) for inner, edge in ends if any(setting[i] == edge for setting in chosen)]
        axes.append([*values, *(value for end in reached for value in _beyond(*end, is_weight=i == 0))])
    return tuple(dict.fromkeys([*grid, *itertools.starmap(Weights, itertools.product(*axes))]))


def choose_weights(grid: Sequence[Weights], errors: Callable[[Weights], int]) -> Weights:
    """Return the setting with the fewest errors near the grid's first. While that lies on an edge, look beyond it."""
    axes, errors = _axes(grid), functools.cache(errors)
    places = [values.index(usual) for values, usual in zip(axes, grid[0], strict=True)]
    reach = [[place - more, place + more] for place, more in zip(places, _FIRST_REACH, strict=True)]
    while True:
        near = (s for s in grid if all(low <= axes[i].index(s[i]) <= high for i, (low, high) in enumerate(reach)))
        chosen = min(near, key=errors)
        places = [values.index(value) for values, value in zip(axes, chosen, strict=True)]
        wider = [[min(low, place - 1), max(high, place + 1)] for (low, high), place in zip(reach, places, strict=True)]
        if wider == reach:
            return chosen
        reach = wider
