"""The protocol that turns statistics into a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from asrlab.acoustic.model import Gaussians, GmmHmm
from asrlab.adaptation.statistics import Statistics
from asrlab.arrays import Array
from asrlab.decoders.protocol import Hypothesis
from asrlab.errors import require


class Estimate(NamedTuple):
    gaussians: Gaussians
    note: str | None = None  # says so when a simpler transform stood in


StreamEstimator = Callable[[Statistics], Estimate]


@dataclass(frozen=True)
class Estimator(ABC):
    """Its fields are its options. Every estimate starts from the unadapted model."""

    confidence: float = 0.0  # a word's frames weigh its confidence to this power
    silence_weight: float = 1.0

    needs_scatter: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(not isinstance(value, int | float) or value >= 0, f"estimator.{name} must not be negative.")

    @abstractmethod
    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        """Do once whatever depends on the model alone."""

    def frame_weights(self, model: GmmHmm, hypothesis: Hypothesis) -> Array:
        weights = np.where(model.silent[list(hypothesis.states)], self.silence_weight, 1.0)
        for (start, end), confidence in zip(hypothesis.spans, hypothesis.confidences, strict=False):
            weights[start:end] *= confidence**self.confidence
        return weights
