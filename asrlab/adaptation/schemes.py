"""Schemes: a loop with just the options that it depends on, so that changing another leaves its results cached."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

from asrlab.adaptation import loops
from asrlab.adaptation.context import AdaptationContext
from asrlab.adaptation.loops import Iteration
from asrlab.adaptation.protocol import Request
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses
from asrlab.core.errors import require
from asrlab.lm.adapt.cache import UnigramCache

OWN_FOLDS = "each is a fold of its own"
_word_cache = functools.lru_cache(maxsize=1)(UnigramCache)


@dataclass(frozen=True)
class Scheme(ABC):
    """A way of iterating between decoding and estimation. Its fields are its options."""

    with_map: bool = field(default=False, kw_only=True)  # MAP follows the run's estimator

    supervised: ClassVar[bool] = False  # it starts from the references, and is labelled an oracle
    adapts: ClassVar[bool] = True
    adapts_lm: ClassVar[bool] = False  # its requests carry a bonus, which only searches within lattices apply

    @abstractmethod
    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        """Yield one speaker's iterations, starting from the unadapted hypotheses.

        If it ends early, its last result stands.
        """

    def variants(self, name: str) -> dict[str, Scheme]:
        """Return the systems that this scheme stands for, by name."""
        return {name: self}

    def passes(self, iterations: int) -> int:
        """Return the number of passes over the speech, for the estimate of the time left."""
        return iterations

    @property
    def rival(self) -> str:
        """The scheme that it is tested against, besides the unadapted system."""
        return "cv" if self.with_map or self.adapts_lm else "batch"

    @property
    def votes(self) -> bool:
        """Whether a vote among an iteration's members is a system too."""
        return False

    @property
    def fold_count(self) -> int | None:
        return None


@dataclass(frozen=True)
class Control(Scheme):
    """The unadapted model through the later passes' search, where that differs from the first."""

    adapts: ClassVar[bool] = False

    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        (hypotheses,) = adapter.decode([Request(adapter.base, speech)])
        yield Iteration(hypotheses, lambda: adapter.base)


@dataclass(frozen=True)
class Batch(Scheme):
    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        return loops.batch(speech, first, adapter)


@dataclass(frozen=True)
class Oracle(Scheme):
    supervised: ClassVar[bool] = True

    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        return loops.supervise(speech, first, adapter)


@dataclass(frozen=True)
class _Folded(Scheme):
    folds: int = 10
    seed: int = field(default=0, kw_only=True)  # above 0, the folds are drawn at random

    def __post_init__(self) -> None:
        require(self.folds >= 2, "a scheme's folds must be at least 2.")

    @property
    def fold_count(self) -> int:
        return self.folds

    def _note_few(self, speech: Speech, adapter: AdaptationContext) -> None:
        if len(speech) < self.folds:
            adapter.notes.add(f"fewer than {self.folds} utterances: {OWN_FOLDS}")


@dataclass(frozen=True)
class CrossValidation(_Folded):
    realign: bool = False
    fold_counts: list[int] = field(default_factory=list)

    def variants(self, name: str) -> dict[str, Scheme]:
        by_folds: dict[str, Scheme] = {f"{name}_k{k}": replace(self, folds=k, fold_counts=[]) for k in self.fold_counts}
        return by_folds or {name: self}

    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        self._note_few(speech, adapter)
        return loops.cross_validate(speech, first, adapter, self.folds, self.realign, seed=self.seed)


@dataclass(frozen=True)
class CrossValidationWithLm(_Folded):
    """The LM also learns from the other folds' hypotheses."""

    realign: bool = False
    cache_weight: float = 0.1

    adapts_lm: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.cache_weight < 1, "a scheme's cache_weight must be at least 0 and below 1.")

    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        self._note_few(speech, adapter)
        cache = _word_cache(adapter.recogniser.language_model, self.cache_weight)
        return loops.cross_validate(speech, first, adapter, self.folds, self.realign, cache, self.seed)


@dataclass(frozen=True)
class Aggregated(_Folded):
    subset: int | None = None  # of the folds, for each model; by default three fifths
    models: int = 8
    rover: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.subset is None or 1 <= self.subset <= self.folds, "a scheme's subset must lie from 1 to its folds."
        )
        require(self.models >= 1 and self.seed >= 0, "a scheme's models must be at least 1, and its seed at least 0.")

    @property
    def votes(self) -> bool:
        return self.rover

    def passes(self, iterations: int) -> int:
        member_rounds = iterations if self.rover else iterations - 1
        return iterations + self.models * member_rounds

    def iterate(self, speech: Speech, first: Hypotheses, adapter: AdaptationContext) -> Iterator[Iteration]:
        self._note_few(speech, adapter)
        subset = self.subset or max(1, round(0.6 * self.folds))
        return loops.aggregate(speech, first, adapter, self.folds, subset, self.models, self.seed)
