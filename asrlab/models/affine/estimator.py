"""Estimators for a CTC network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# At the top, so that its BLAS is loaded before a run limits each to one thread.
from scipy.linalg import cho_factor, cho_solve

from asrlab.asr.learner import ModelEstimate, ModelEstimator, Solver, StepEstimator
from asrlab.asr.model import AcousticModel
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.models.affine.statistics import Moments, Wanted
from asrlab.models.ctc.model import Adaptation, CtcModel, EntropySteps


def _require_ctc(model: AcousticModel) -> None:
    require(isinstance(model, CtcModel), "this estimator adapts a network. Add model=ctc, or use estimator=mllr_map.")


def _damped_solve(matrix: Array, damping: float, right: Array) -> Array:
    damped = matrix + np.float32(damping * matrix.diagonal().mean()) * np.eye(len(matrix), dtype=np.float32)
    return np.asarray(cho_solve(cho_factor(damped, overwrite_a=True, check_finite=False), right, check_finite=False))


@dataclass(frozen=True)
class Affine(StepEstimator):
    """MLLR's counterpart inside a network: h becomes h + W'[h, 1] before some layers, and W takes a natural step."""

    lengths: list[float] = field(default_factory=lambda: [0.0, 0.02, 0.035])  # as shares of the vectors' size
    input_damping: float = 0.1
    gradient_damping: float = 0.3
    every: int = 2
    clip: float = 0.9
    temperature: float = 2.4

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lengths and min(self.lengths) >= 0, "estimator.lengths lists step lengths, from 0.")
        require(min(self.input_damping, self.gradient_damping) >= 1e-3, "estimator dampings must be at least 0.001.")
        require(self.temperature > 0, "estimator.temperature must be above 0.")
        require(self.every >= 1, "estimator.every must be at least 1.")
        require(0 < self.clip <= 1, "estimator.clip must be above 0 and at most 1.")

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.every, self.clip, self.temperature)

    @property
    def step_lengths(self) -> Sequence[float]:
        return sorted(set(self.lengths))

    def check(self, model: AcousticModel) -> None:
        _require_ctc(model)

    def direction(self, statistics: Moments) -> dict[int, Array]:
        """-(A + lam mean(diag A) I)^-1 G (S + mu mean(diag S) I)^-1, scaled to move the vectors by their own size."""
        steps = {}
        for layer, xx, xd, dd in zip(statistics.layers, statistics.xx, statistics.xd, statistics.dd, strict=True):
            size = float(dd.diagonal().mean())
            if statistics.frames < 1 or not size > 1e-25:
                continue
            inputs = xx / np.float32(statistics.frames)
            step = _damped_solve(inputs, self.input_damping, xd / np.float32(np.sqrt(size * statistics.frames)))
            step = _damped_solve(dd / np.float32(size), self.gradient_damping, step.T).T
            moved = float(np.sum(step * (inputs @ step), dtype=np.float64))
            steps[layer] = np.ascontiguousarray(step * np.float32(-np.sqrt(inputs.diagonal()[:-1].sum() / moved)))
        return steps

    def moved(self, model: CtcModel, direction: Mapping[int, Array], length: float) -> CtcModel:
        transforms = dict(model.adaptation.transforms)
        for layer, step in direction.items():
            transforms[layer] = transforms.get(layer, 0) + np.float32(length) * step
        return model.with_parameters(Adaptation(transforms))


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

    def check(self, model: AcousticModel) -> None:
        _require_ctc(model)

    def solver(self, model: CtcModel) -> Solver:
        steps = EntropySteps(self.steps, self.rate, self.temperature, self.entropy_share)
        adapted = model.with_parameters(Adaptation(entropy=steps))
        return lambda _: ModelEstimate(adapted)
