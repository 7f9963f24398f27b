"""The base of the estimators for a GMM-HMM, which adapt each stream's Gaussians on their own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from asrlab.asr.learner import ModelEstimate
from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.models.closed_form import ModelEstimator, Solver
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.kaldi.sat import SatModel
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics


class Estimate(NamedTuple):
    gaussians: Gaussians
    note: str | None = None  # says so when a simpler transform stood in


StreamEstimator = Callable[[Statistics], Estimate]


@dataclass(frozen=True)
class Estimator(ModelEstimator):
    """Every estimate starts from the unadapted model."""

    needs_scatter: ClassVar[bool] = False

    @property
    def wanted(self) -> bool:
        return self.needs_scatter

    def check(self, model: Model) -> None:
        require(
            isinstance(model, GmmHmm), f"this estimator adapts GMMs, and not a {model.family} model. Choose another."
        )

    @abstractmethod
    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        """Do once whatever depends on the model alone."""

    def solver(self, model: GmmHmm) -> Solver:
        if isinstance(model, SatModel):
            from asrlab.models.gmm.estimators.sat import sat_solver  # it builds on this class's own subclasses

            return sat_solver(self, model)
        streams = [self.bind(model, stream) for stream in range(len(model.gaussians))]

        def solve(statistics: Statistics) -> ModelEstimate:
            estimates = [estimate(statistics) for estimate in streams]
            adapted = model.with_gaussians([estimate.gaussians for estimate in estimates])
            return ModelEstimate(adapted, [estimate.note for estimate in estimates if estimate.note])

        return solve
