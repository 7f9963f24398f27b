"""MAP estimation of the means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from asrlab.core.errors import require
from asrlab.models.gmm.estimators.streams import Estimator
from asrlab.models.gmm.estimators.transforms import Estimate, StreamEstimator
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics


def map_means(prior: Gaussians, statistics: Statistics, stream: int, tau: float) -> Gaussians:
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
        return lambda statistics: Estimate(map_means(model.gaussians[stream], statistics, stream, self.tau))
