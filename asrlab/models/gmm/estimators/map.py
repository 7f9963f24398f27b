"""MAP estimation of the means, alone or on top of MLLR."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from asrlab.core.errors import require
from asrlab.models.gmm.estimators.mllr import Mllr
from asrlab.models.gmm.estimators.streams import Estimator
from asrlab.models.gmm.estimators.transforms import Estimate, StreamEstimator
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics


def _towards_data(prior: Gaussians, statistics: Statistics, stream: int, tau: float) -> Gaussians:
    """Return the MAP means (tau mu + sum of x) / (tau + occupancy)."""
    occupancy, first, _ = statistics.of(stream)
    means = (first + tau * prior.means.astype(np.float64)) / (tau + occupancy)[:, None]
    return Gaussians(means.astype(np.float32), prior.variances)


@dataclass(frozen=True)
class Map(Estimator):
    tau: float = 10.0  # frames' worth of trust in each prior mean

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.tau > 0, "estimator.tau must be above 0.")

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return lambda statistics: Estimate(_towards_data(model.gaussians[stream], statistics, stream, self.tau))


@dataclass(frozen=True)
class MllrMap(Mllr, Map):
    """MLLR's means are MAP's prior."""

    classes: int = 64
    min_occupancy: float = 200.0
    tau: float = 7.0

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        mllr = Mllr.bind(self, model, stream)

        def estimate(statistics: Statistics) -> Estimate:
            prior, note = mllr(statistics)
            return Estimate(_towards_data(prior, statistics, stream, self.tau), note)

        return estimate


@dataclass(frozen=True)
class Auto(Map):
    """MLLR, followed by MAP only where that cannot learn the first pass's errors by heart.

    An option that is None takes that estimator's own default.
    """

    tau: float = MllrMap.tau
    shape: str = Mllr.shape
    classes: int | None = None
    min_occupancy: float | None = None
    prior: float = Mllr.prior
    variances: bool = Mllr.variances

    vtln_by_default: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.for_scheme(holds_out=True)

    def for_scheme(self, holds_out: bool) -> Estimator:
        kind = MllrMap if holds_out else Mllr
        options = {option.name: getattr(self, option.name) for option in fields(kind)}
        return kind(**{name: value for name, value in options.items() if value is not None})

    def bind(self, model: GmmHmm, stream: int) -> StreamEstimator:
        return self.for_scheme(holds_out=True).bind(model, stream)
