"""The options of estimator=entropy."""

from __future__ import annotations

from dataclasses import dataclass

from asrlab.asr.learner import ModelEstimate
from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.models.affine.model import Adaptation, EntropySteps
from asrlab.models.closed_form import ModelEstimator, Solver
from asrlab.models.ctc.model import CtcModel


@dataclass(frozen=True)
class Entropy(ModelEstimator):
    """SUTA. It learns from each utterance alone and uses no hypothesis, so every loop gives the same."""

    steps: int = 10
    rate: float = 2e-4
    temperature: float = 2.5
    entropy_share: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.temperature > 0, "estimator.temperature must be above 0.")
        require(self.entropy_share <= 1, "estimator.entropy_share must lie from 0 to 1.")

    @property
    def learns_from_hypotheses(self) -> bool:
        return False

    def check(self, model: Model) -> None:
        require(isinstance(model, CtcModel), "estimator=entropy adapts a CTC network. Add model=ctc.")

    def solver(self, model: CtcModel) -> Solver:
        steps = EntropySteps(self.steps, self.rate, self.temperature, self.entropy_share)
        adapted = model.with_parameters(Adaptation(entropy=steps))
        return lambda _: ModelEstimate(adapted)
