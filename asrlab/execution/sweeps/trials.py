"""Searching intervals with Optuna. A trial depends only on the seed and the earlier ones, so a search resumes."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from asrlab.config.axes import Axis, Setting

_RANDOM_TRIALS = 6
_MOST_ATTEMPTS = 20  # for each new trial; a small space may have none left

Tried = Mapping[tuple[str, ...], float | None]
"""The figure of each earlier trial, by its overrides. Lower is better, and None is a failure."""


def _distribution(axis: Axis) -> Any:
    from optuna import distributions

    if axis.interval is None:
        return distributions.CategoricalDistribution(axis.overrides)
    low, high, is_integer, log = axis.interval
    kind: Any = distributions.IntDistribution if is_integer else distributions.FloatDistribution
    return kind(low, high, log=log)


def _override(axis: Axis, value: Any) -> str:
    if axis.interval is None:
        return str(value)
    low, high, is_integer, _ = axis.interval
    digits = 3 if high - low > 0.1 * max(abs(low), abs(high)) else 6
    return f"{axis.key}={value if is_integer else min(max(float(f'{value:.{digits}g}'), low), high)}"


def _parameters(axes: Sequence[Axis], overrides: Sequence[str]) -> dict[str, Any]:
    """Return a trial as Optuna has it. Raises `ValueError` if a value is no number."""
    return {
        axis.key: (int if axis.interval.is_integer else float)(override.partition("=")[2].strip('"'))
        if axis.interval
        else override
        for axis, override in zip(axes, overrides, strict=True)
    }


def propose(axes: Sequence[Axis], tried: Tried, count: int, seed: int) -> list[Setting]:
    """Return up to `count` settings that have not been tried."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these two options are called experimental
        sampler = optuna.samplers.TPESampler(
            seed=(seed << 16) % (1 << 31) + len(tried),
            n_startup_trials=_RANDOM_TRIALS,
            multivariate=True,
            constant_liar=True,
        )
    study, space = optuna.create_study(sampler=sampler), {axis.key: _distribution(axis) for axis in axes}
    for overrides, figure in tried.items():
        if figure is not None:
            with contextlib.suppress(ValueError):  # it lies outside today's intervals
                params = _parameters(axes, overrides)
                study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=figure))
    proposed: dict[tuple[str, ...], None] = {}
    for _ in range(count * _MOST_ATTEMPTS):
        values = study.ask(space).params
        overrides = tuple(_override(axis, values[axis.key]) for axis in axes)
        if overrides not in tried:
            proposed[overrides] = None
        if len(proposed) == count:
            break
    return [Setting.of(axes, overrides) for overrides in proposed]
