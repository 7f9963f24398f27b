"""The base of the estimators that solve for a model from its statistics, as MLLR and MAP do."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from asrlab.asr.learner import Aligned, LearnerOptions, ModelEstimate, NetworkRunner, Summary
from asrlab.asr.model import Model
from asrlab.models.hmm import AcousticModel

Solver = Callable[[Any], ModelEstimate]
"""Maps statistics to an adapted model."""


@dataclass(frozen=True)
class ModelEstimator(LearnerOptions):
    """A closed-form estimator. Its fields are its options."""

    @abstractmethod
    def solver(self, model: Any) -> Solver:
        """Do once whatever depends on the unadapted model alone."""

    def learner(self, model: Any) -> ClosedFormLearner:
        return ClosedFormLearner(self, model)


class ClosedFormLearner:
    """Lets the model gather its own statistics, and keeps a solver for each model that estimates start from."""

    step_lengths: Sequence[float] = ()

    def __init__(self, options: ModelEstimator, model: Model) -> None:
        self.options, self.model = options, model
        self._solvers: dict[int, tuple[Model, Solver]] = {}
        self._lock = threading.Lock()

    def accumulate(self, model: AcousticModel, utterances: Sequence[Aligned], runner: NetworkRunner) -> Summary:
        return runner.gather(model, utterances, self.options.wanted)

    def update(self, origin: Model, previous: Model, summary: Summary) -> Callable[[float], ModelEstimate]:
        with self._lock:
            if id(origin) not in self._solvers:
                self._solvers[id(origin)] = origin, self.options.solver(origin)
        estimate = self._solvers[id(origin)][1](summary)
        return lambda _: estimate
