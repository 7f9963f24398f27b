"""estimator=ivector: a speaker's i-vector, from the frames that the hypotheses take for speech."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from asrlab.asr.learner import ModelEstimate
from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.models.closed_form import ModelEstimator, Solver
from asrlab.models.nnet3.ivectors import IvectorStatistics
from asrlab.models.nnet3.model import Nnet3Model


@dataclass(frozen=True)
class Ivector(ModelEstimator):
    """This is the estimate of Kaldi's steps/online/nnet2/extract_ivectors.sh, with its defaults."""

    silence_weight: float = 0.0
    max_count: float = 100.0  # more speech than ten times this many frames does not weigh more against the prior

    adapts_features_only: ClassVar[bool] = True

    def check(self, model: Model) -> None:
        require(
            isinstance(model, Nnet3Model) and model.front_end.extractor,
            "estimator=ivector adapts an nnet3 or chain model that takes i-vectors, and this model takes none. "
            "Choose another estimator, or set adapt.iterations=0.",
        )

    def solver(self, model: Nnet3Model) -> Solver:
        extractor = model.front_end.extractor
        assert extractor is not None

        def solve(statistics: IvectorStatistics) -> ModelEstimate:
            ivector = extractor.estimate(model.front_end.programs, statistics, self.max_count)
            if ivector is None:
                return ModelEstimate(model, ["no speech to estimate an i-vector from: the online ones were kept"])
            return ModelEstimate(model.with_parameters(ivector))

        return solve
