"""Searching intervals with Optuna. The same seed and figures give the same trials, which is how a search resumes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from asrlab.config.axes import Axis, Setting

_RANDOM_TRIALS = 6


class Trials:
    def __init__(self, axes: Sequence[Axis], seed: int) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # these two options are called experimental
            sampler = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=_RANDOM_TRIALS, multivariate=True, constant_liar=True
            )
        self._axes, self._study = axes, optuna.create_study(sampler=sampler)
        self._asked: list[Any] = []

    def _override(self, trial: Any, axis: Axis) -> str:
        if axis.interval is None:
            return str(trial.suggest_categorical(axis.key, axis.overrides)) if axis.is_swept else axis.overrides[0]
        low, high, is_integer, log = axis.interval
        if is_integer:
            return f"{axis.key}={trial.suggest_int(axis.key, low, high, log=log)}"
        value = trial.suggest_float(axis.key, low, high, log=log)
        digits = 3 if high - low > 0.1 * max(abs(low), abs(high)) else 6
        return f"{axis.key}={min(max(float(f'{value:.{digits}g}'), low), high)}"

    def ask(self, count: int) -> list[Setting]:
        settings = []
        for _ in range(count):
            self._asked.append(self._study.ask())
            settings.append(Setting.of(self._axes, [self._override(self._asked[-1], axis) for axis in self._axes]))
        return settings

    def tell(self, figures: Sequence[float | None]) -> None:
        """Report the figures of the points last asked for. Lower is better, and None is a failure."""
        from optuna.trial import TrialState

        for trial, figure in zip(self._asked, figures, strict=True):
            self._study.tell(trial, figure, TrialState.FAIL if figure is None else TrialState.COMPLETE)
        self._asked = []
