"""A speaker-adaptively trained model, which is two: final.alimdl for any speech, and final.mdl for transformed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from asrlab.asr.learner import Aligned
from asrlab.core.arrays import Array
from asrlab.models.gmm.gaussians import Gaussians, Mixtures
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Scatter, Statistics, accumulate

SILENCE_WEIGHT = 0.01
"""The weight of silent frames when the transform is estimated, as in steps/decode_fmllr.sh."""


class Gmms(NamedTuple):
    mixtures: Mixtures
    gaussians: Gaussians


@dataclass(frozen=True, eq=False)
class SatModel(GmmHmm):
    """It is `independent` until it gets a feature transform. Both have the same Gaussians, in the same order."""

    independent: Gmms = field(kw_only=True)
    canonical: Gmms = field(kw_only=True)

    is_speaker_adaptive: ClassVar[bool] = True

    def with_gaussians(self, gaussians: Sequence[Gaussians]) -> SatModel:
        (adapted,) = gaussians
        gmms = self.independent if adapted.transform is None else self.canonical
        return replace(self, mixtures=(gmms.mixtures,), gaussians=(adapted,))

    def as_canonical(self) -> GmmHmm:
        """Return final.mdl as a plain model."""
        mixtures, gaussians = self.canonical
        return GmmHmm(
            self.family, (mixtures,), (gaussians,), self.state_phones, self.phonetics, self.front_end, self.files
        )

    @property
    def state_weights(self) -> Array:
        return np.where(self.silent, SILENCE_WEIGHT, 1.0)

    def statistics(self, aligned: Iterable[Aligned], wanted: bool) -> Statistics:
        """Accumulate statistics.

        Whichever model shares a frame among the Gaussians, the transform is estimated against final.mdl.
        """
        return accumulate(self, aligned, Scatter([1 / self.canonical.gaussians.variances], self.state_weights))
