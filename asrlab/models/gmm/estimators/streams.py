"""The base of the estimators for a GMM-HMM, which adapt each stream's Gaussians on their own."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from asrlab.asr.learner import ModelEstimate, mean_figures
from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.models.closed_form import ModelEstimator, Solver
from asrlab.models.gmm.estimators.sat import sat_solver
from asrlab.models.gmm.estimators.transforms import StreamEstimator
from asrlab.models.gmm.kaldi.sat import SatModel
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics


@dataclass(frozen=True)
class Estimator(ModelEstimator):
    """Every estimate starts from the unadapted model."""

    needs_scatter: ClassVar[bool] = False

    @property
    def wanted(self) -> bool:
        return self.needs_scatter

    def check(self, model: Model) -> None:
        require(
            isinstance(model, GmmHmm),
            f"this estimator adapts GMMs, and this {model.family} model has no Gaussians for MLLR or MAP to move. "
            "Leave out `estimator=`, and the model gets its own.",
        )

    @abstractmethod
    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        """Do once whatever depends on the model alone."""

    def sat_solver(self, model: SatModel) -> Solver:
        """Return the solver for a SAT model, where this estimator follows the speaker's feature transform."""
        return sat_solver(model, self.bind(model.as_canonical(), 0))

    def solver(self, model: GmmHmm) -> Solver:
        if isinstance(model, SatModel):
            return self.sat_solver(model)
        streams = [self.bind(model, stream) for stream in range(len(model.gaussians))]

        def solve(statistics: Statistics) -> ModelEstimate:
            estimates = [estimate(statistics) for estimate in streams]
            adapted = model.with_gaussians([estimate.gaussians for estimate in estimates])
            notes = [estimate.note for estimate in estimates if estimate.note]
            return ModelEstimate(adapted, notes, mean_figures(estimate.figures for estimate in estimates))

        return solve
