"""Constrained MLLR: one affine transform of each stream's features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from asrlab.core.errors import require_choice
from asrlab.models.closed_form import Solver
from asrlab.models.gmm.estimators.sat import sat_solver
from asrlab.models.gmm.estimators.streams import Estimator
from asrlab.models.gmm.estimators.transforms import (
    SHAPES,
    StreamEstimator,
    feature_transform,
)
from asrlab.models.gmm.kaldi.sat import SatModel
from asrlab.models.gmm.model import GmmHmm


@dataclass(frozen=True)
class ConstrainedMllr(Estimator):
    shape: str = "full"
    min_occupancy: float = 700.0

    needs_scatter: ClassVar[bool] = True
    adapts_features_only: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator.shape", self.shape, SHAPES)

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return feature_transform(model, stream, self.shape, self.min_occupancy)

    def sat_solver(self, model: SatModel) -> Solver:
        return sat_solver(model, None, self.shape, self.min_occupancy)
