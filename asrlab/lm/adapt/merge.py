"""Count merging: N = N_general + omega N_adapt."""

from __future__ import annotations

from dataclasses import dataclass, replace

from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts


def omega_weight(fixed: float | None) -> Weight:
    return Weight(fixed, 1e-2, 300, 1e9)


@dataclass(frozen=True)
class Merge(Method):
    omega: float | None = None

    @property
    def is_fixed(self) -> bool:
        return self.omega is not None

    def adapt(self, material: Material) -> Adapted:
        parts = [material.general.discounted, material.adapt_discounted]
        model, best, curves = tune_counts(
            material, parts, {"omega": omega_weight(self.omega)}, lambda w: (1, w["omega"])
        )
        return Adapted(model, replace(self, omega=best["omega"]), curves)
