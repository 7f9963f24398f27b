"""Count merging: N = N_general + omega N_adapt."""

from __future__ import annotations

from dataclasses import dataclass, replace

from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts


def omega_weight(fixed: float | None) -> Weight:
    return Weight(fixed, 1e-2, 100, 1e7)


@dataclass(frozen=True)
class Merge(Method):
    omega: float | None = None

    def adapt(self, material: Material) -> Adapted:
        parts = [material.general.effective, material.adapt_effective]
        model, best, curves = tune_counts(
            material, parts, {"omega": omega_weight(self.omega)}, lambda w: (1, w["omega"])
        )
        return Adapted(model, replace(self, omega=best["omega"]), curves)
