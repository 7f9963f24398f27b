"""Options of the understanding systems."""

from __future__ import annotations

from dataclasses import dataclass, field

from asrlab.core.errors import require, require_choice

ORDERS = ("longest", "given", "shuffled", "shortest")
SYSTEMS = ("ecgi", "ecgi_classes", "best")


@dataclass(frozen=True)
class UnderstandingOptions:
    systems: list[str] = field(default_factory=lambda: list(SYSTEMS))
    order: str = "longest"
    alpha: float | None = None
    kappa: float | None = None
    merges: int = 40
    phrases: int = 20
    deletion: float = 0.01
    renumber: bool = True
    flatten: bool = True
    restrict: bool = True
    word_votes: bool = True

    def __post_init__(self) -> None:
        for system in self.systems:
            require_choice("understanding.systems", system, SYSTEMS)
        require_choice("understanding.order", self.order, ORDERS)
        require(0 < self.deletion <= 1, "understanding.deletion must be above 0 and at most 1.")
        require(self.alpha is None or self.alpha < 1, "understanding.alpha must be below 1.")
        require(min(self.merges, self.phrases) >= 0, "understanding.merges and .phrases must not be negative.")
