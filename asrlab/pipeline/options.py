"""The groups of options that stages take. docs/reference.md explains each."""

from __future__ import annotations

from dataclasses import dataclass, field

from asrlab.core.errors import require, require_choice
from asrlab.lm.estimate.training import check_options
from asrlab.scoring.wer import UNITS
from asrlab.workspace.hashing import NAME_OR_FOLDER, PATH


@dataclass(frozen=True)
class Texts:
    general: str | None = field(default=None, metadata=PATH)
    adapt: str | None = field(default=None, metadata=PATH)
    phrases: str | None = field(default=None, metadata=PATH)
    dev: str | None = field(default=None, metadata=PATH)
    test: str | None = field(default=None, metadata=PATH)
    other: str | None = field(default=None, metadata=PATH)
    generate: int = 0
    prose: bool | None = None
    terms: str | None = field(default=None, metadata=PATH)

    def __post_init__(self) -> None:
        require(self.generate >= 0, "text.generate must not be negative.")


@dataclass(frozen=True)
class LmOptions:
    path: str | None = field(default=None, metadata=PATH)
    order: int = 3
    smoothing: str = "kneser-ney"
    vocab_size: int | None = 20000
    prune: float = 0.0
    max_ngrams: int | None = 400000
    direction: str | None = None
    export: list[str] = field(default_factory=list)
    rescore: bool = True
    share_graph: bool = True

    def __post_init__(self) -> None:
        require_choice("lm.direction", self.direction or "forward", ("forward", "backward"))
        check_options(self.order, self.smoothing, self.vocab_size, (), self.prune)
        require(self.max_ngrams is None or self.max_ngrams > 0, "lm.max_ngrams must be at least 1.")


@dataclass(frozen=True)
class AdaptOptions:
    schemes: list[str] = field(default_factory=lambda: ["batch", "cv", "auto", "aggregated"])
    iterations: int = 3
    folds: int = 10
    subset: int | None = None
    models: int = 8
    fast: bool = True
    refresh: list[int] | None = None
    realign: bool = False
    rover: bool = False
    cache_weight: float = 0.1
    fold_counts: list[int] = field(default_factory=list)
    pool: bool = False
    pooled_iterations: int | None = None
    teacher: str | None = field(default=None, metadata=PATH)
    vtln: bool | None = None
    minutes: float | None = None

    def __post_init__(self) -> None:
        require(self.pooled_iterations is None or self.pooled_iterations >= 1, "adapt.pooled_iterations counts from 1.")
        require(len(set(self.schemes)) == len(self.schemes), "adapt.schemes names a scheme twice.")
        require(self.minutes is None or self.minutes >= 0, "adapt.minutes must not be negative.")
        require(self.iterations >= 0, "adapt.iterations must not be negative.")
        require(min([self.folds, *self.fold_counts]) >= 2, "adapt.folds and adapt.fold_counts must be at least 2.")
        require(self.subset is None or 1 <= self.subset <= self.folds, "adapt.subset must lie from 1 to adapt.folds.")
        require(self.models >= 1, "adapt.models must be at least 1.")
        require(all(iteration >= 1 for iteration in self.refresh or ()), "adapt.refresh lists iterations, from 1.")
        require(0 <= self.cache_weight < 1, "adapt.cache_weight must be at least 0 and below 1.")


@dataclass(frozen=True)
class CombineOptions:
    """A second recogniser, whose N best sentences join those of the first."""

    path: str | None = field(default=None, metadata=NAME_OR_FOLDER)  # of a CTC checkpoint; None combines nothing
    nbest: int = 8
    weight: float = 0.2  # of its log probability, against 1 for the first model's
    lm_weight: float = 0.5

    def __post_init__(self) -> None:
        require(self.nbest >= 1, "combine.nbest must be at least 1.")
        require(min(self.weight, self.lm_weight) >= 0, "combine.weight and combine.lm_weight must not be negative.")


@dataclass(frozen=True)
class SearchOptions:
    unit: str = "word"
    phrases: int = 60000
    threshold: float | None = None
    held_back: float = 0.25
    coverage_order: int = 3
    orders: list[int] = field(default_factory=lambda: [1, 2, 3, 4])
    outside: str = "fail"
    phrase: str = "sentence"
    train_size: int | None = None
    test_size: int | None = None

    def __post_init__(self) -> None:
        require_choice("search.unit", self.unit, ("word", "character", "phone"))
        require_choice("search.phrase", self.phrase, ("sentence", "bunsetsu"))
        sizes = [size for size in (self.train_size, self.test_size) if size is not None]
        require(all(size >= 1 for size in sizes), "search.train_size and search.test_size must be at least 1.")
        require_choice("search.outside", self.outside, ("fail", "unconstrained"))
        require(self.phrases >= 0, "search.phrases must not be negative.")
        require(0 <= self.held_back < 1, "search.held_back must be at least 0 and below 1.")
        require(all(1 <= n <= 5 for n in [*self.orders, self.coverage_order]), "search orders must lie from 1 to 5.")


@dataclass(frozen=True)
class ScoringOptions:
    unit: str = "auto"

    def __post_init__(self) -> None:
        require_choice("scoring.unit", self.unit, UNITS)


@dataclass(frozen=True)
class Pairs:
    train: str | None = field(default=None, metadata=PATH)
    test: str | None = field(default=None, metadata=PATH)
    classes: str | None = field(default=None, metadata=PATH)
    database: str | None = field(default=None, metadata=PATH)
