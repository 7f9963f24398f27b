"""Choosing weights on development text, without counting again."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.adapt.method import Curve, Material, Objective
from asrlab.lm.estimate.counts import Counts, aligned, weighted_sum
from asrlab.lm.estimate.smoothing import smooth
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import cross_entropy

_CURVE_STEPS = (-2, -1, -0.5, 0, 0.5, 1, 2)  # decades either side of the best value


class Weight(NamedTuple):
    """Searched on a log scale between `low` and `high`, unless `fixed`."""

    fixed: float | None
    low: float
    start: float
    high: float


def minimise(objective: Objective, weights: Mapping[str, Weight]) -> tuple[dict[str, float], dict[str, Curve]]:
    """Tune all free weights together, as their best values depend on each other. `objective` is a log10 perplexity."""
    fixed = {name: weight.fixed for name, weight in weights.items() if weight.fixed is not None}
    free = [name for name in weights if name not in fixed]
    if not free:
        return fixed, {}
    from scipy.optimize import minimize

    low, start, high = np.log10([weights[name][1:] for name in free]).T

    def values(point: Sequence[float]) -> dict[str, float]:
        return fixed | {name: float(f"{10**x:.3g}") for name, x in zip(free, point, strict=True)}

    cost = functools.cache(lambda point: objective(values(point)))
    simplex = np.vstack([start, start + np.diag(np.where(start + 0.7 < high, 0.7, -0.7))])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-4, "maxfev": 40 * len(free)}

    def bounded(x: Array) -> float:
        # A penalty, where clipping would flatten the simplex against a bound that it could then never leave.
        inside = np.clip(x, low, high)
        return cost(tuple(inside)) + 0.01 * float(np.abs(x - inside).sum())

    best = np.clip(minimize(bounded, start, method="Nelder-Mead", options=options).x, low, high)
    curves = {}
    for name, axis in zip(free, np.eye(len(free)), strict=True):
        points = dict.fromkeys(tuple(np.clip(best + step * axis, low, high)) for step in _CURVE_STEPS)
        curves[name] = [(values(point)[name], 10 ** cost(point)) for point in points]
    return values(best), curves


def tune_counts(
    material: Material,
    parts: Sequence[Counts],
    weights: Mapping[str, Weight],
    multipliers: Callable[[dict[str, float]], Sequence[float]],
    spoken: Array | None = None,
    **selective: Array,
) -> tuple[NgramModel, dict[str, float], dict[str, Curve]]:
    """Return the model of the best weighted sum of counts.

    Each trial estimates only the histories of the development text.
    """
    if any(part.trie is not parts[0].trie for part in parts):
        parts = aligned(parts)

    @functools.cache
    def excerpts() -> list[Counts]:
        masks = parts[0].trie.needed_for(material.dev_ids, spoken)
        small = parts[0].trie.subset(masks)
        return [part.mapped(small, lambda n, table: table[masks[n - 1]]) for part in parts]

    def model_of(counts: Sequence[Counts], values: dict[str, float]) -> NgramModel:
        return smooth(weighted_sum(counts, multipliers(values)), material.general.discounts, **selective)

    best, curves = minimise(lambda values: cross_entropy(model_of(excerpts(), values), material.dev_ids), weights)
    return model_of(parts, best), best, curves
