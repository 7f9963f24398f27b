"""estimator=affine: natural-gradient steps on affine transforms inside a network."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

# At the top, so that its BLAS is loaded before a run limits each to one thread.
from scipy.linalg import cho_factor, cho_solve

from asrlab.asr.learner import Aligned, LearnerOptions, ModelEstimate, NetworkRunner, Summary
from asrlab.asr.model import Model
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.models.affine.model import Adaptation, AffineModel
from asrlab.models.affine.statistics import GradientOptions, Moments


def _damped_solve(matrix: Array, damping: float, right: Array) -> Array:
    damped = matrix + np.float32(damping * matrix.diagonal().mean()) * np.eye(len(matrix), dtype=np.float32)
    return np.asarray(cho_solve(cho_factor(damped, overwrite_a=True, check_finite=False), right, check_finite=False))


@dataclass(frozen=True)
class Affine(LearnerOptions):
    """MLLR's counterpart inside a network: h becomes h + W'[h, 1] before some layers, and W takes a natural step."""

    lengths: list[float] | None = None  # as shares of the vectors' size; None takes the model's default
    input_damping: float = 0.1
    gradient_damping: float = 0.3
    every: int = 2
    clip: float = 0.9
    temperature: float | None = None  # None takes the model's default

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.lengths is None or min(self.lengths, default=-1) >= 0, "estimator.lengths lists step lengths, from 0."
        )
        require(min(self.input_damping, self.gradient_damping) >= 1e-3, "estimator dampings must be at least 0.001.")
        require(self.temperature is None or self.temperature > 0, "estimator.temperature must be above 0.")
        require(self.every >= 1, "estimator.every must be at least 1.")
        require(0 < self.clip <= 1, "estimator.clip must be above 0 and at most 1.")

    @property
    def wanted(self) -> GradientOptions:
        return GradientOptions(self.every, self.clip, self.temperature or 1.0)

    def check(self, model: Model) -> None:
        remedy = "Add model=ctc or decoder=whisper, or use estimator=mllr_map."
        require(isinstance(model, AffineModel), f"estimator=affine adapts a network. {remedy}")
        assert isinstance(model, AffineModel)
        require(
            all(model.transformed_layers(self.wanted)),
            "this network has no stack of attention layers to adapt. To decode with it, set adapt.iterations=0.",
        )

    def learner(self, model: AffineModel) -> AffineLearner:
        lengths, temperature = model.affine_defaults
        options = replace(self, lengths=self.lengths or list(lengths), temperature=self.temperature or temperature)
        return AffineLearner(options, model)

    def direction(self, statistics: Moments) -> dict[int, Array]:
        """Return -(A + lam mean(diag A) I)^-1 G (S + mu mean(diag S) I)^-1, scaled to move the vectors by their own
        size.
        """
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

    def moved(self, model: AffineModel, direction: Mapping[int, Array], length: float) -> AffineModel:
        transforms = dict(model.adaptation.transforms)
        for layer, step in direction.items():
            # Half precision is ample for a step, and halves what each fold's model takes on disk.
            transforms[layer] = (transforms.get(layer, 0) + np.float32(length) * step).astype(np.float16)
        return model.with_parameters(Adaptation(transforms))


@dataclass(frozen=True)
class AffineLearner:
    """The statistics give only a direction from the model that gathered them. Held-out speech decides how far to go."""

    options: Affine
    model: AffineModel

    @property
    def step_lengths(self) -> Sequence[float]:
        return sorted(set(self.options.lengths or ()))

    def accumulate(self, model: AffineModel, utterances: Sequence[Aligned], runner: NetworkRunner) -> Summary:
        options = self.options.wanted
        return runner.statistics(model, utterances, options) if utterances else model.statistics([], options)

    def update(self, origin: Model, previous: AffineModel, summary: Moments) -> Callable[[float], ModelEstimate]:
        direction = self.options.direction(summary)
        return lambda length: ModelEstimate(self.options.moved(previous, direction, length) if length else previous)
