"""The GMM-HMM."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from asrlab.asr.front_end import FrontEnd
from asrlab.asr.learner import Aligned
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.models.gmm.gaussians import Gaussians, Mixtures, load_gaussians, save_gaussians, split_streams
from asrlab.models.gmm.likelihood import DenseScorer, PairScorer
from asrlab.models.gmm.selection import SelectingScorer, suits_selection
from asrlab.models.gmm.statistics import Statistics, accumulate
from asrlab.models.hmm import AcousticModel
from asrlab.wfst.frame_model import CellScorer, Scorer, SearchDefaults
from asrlab.wfst.phonetics import Phonetics

# Tuned on the tuning sets.
_SPHINX_SEARCH = SearchDefaults(
    8.0, insertion_penalty=0.7, beam=10.0, pause_probability=0.3, favoured_states=0.15, lattice_beam=6.0
)


@runtime_checkable
class _ListsTriphones(Protocol):
    """Phonetics without a tree, which cannot give every context its HMM."""

    def lacking(self, words: Sequence[tuple[str, ...]], listed: bool) -> list[str]: ...


@dataclass(frozen=True, eq=False)
class GmmHmm(AcousticModel):
    family: str  # the toolkit that it came from: sphinx, htk or kaldi
    mixtures: tuple[Mixtures, ...]
    gaussians: tuple[Gaussians, ...]
    state_phones: Array
    phonetics: Phonetics
    front_end: FrontEnd
    files: Mapping[str, Path] = field(default_factory=dict)
    option_files: tuple[Path, ...] = ()

    @property
    def dimension(self) -> int:
        return sum(stream.dimension for stream in self.gaussians)

    @property
    def identity(self) -> Sequence[Any]:
        return self.files, self.phonetics.silences

    @property
    def search_defaults(self) -> SearchDefaults:
        return _SPHINX_SEARCH if self.family == "sphinx" else SearchDefaults()

    @property
    def parameters(self) -> tuple[Gaussians, ...]:
        return self.gaussians

    def with_gaussians(self, gaussians: Sequence[Gaussians]) -> GmmHmm:
        return replace(self, gaussians=tuple(gaussians))

    def with_parameters(self, parameters: Sequence[Gaussians]) -> GmmHmm:
        return self.with_gaussians(parameters)

    def save(self, path: Path) -> None:
        save_gaussians(path, self.gaussians)

    def restored(self, path: Path) -> GmmHmm:
        return self.with_gaussians(load_gaussians(path))

    def split(self, features: Array, transformed: bool = True) -> list[Array]:
        return split_streams(features, self.gaussians, transformed)

    def transformed(self, features: Array) -> Array:
        return np.hstack(self.split(features))

    def scorer(self, states: Array) -> Scorer:
        return DenseScorer(self, states)

    def search_scorer(self, states: Array) -> Scorer:
        return self.scorer(states) if self.searches_exact_scores else SelectingScorer(self, states)

    @cached_property
    def searches_exact_scores(self) -> bool:
        return not suits_selection(self)

    def cell_scorer(self) -> CellScorer:
        return PairScorer(self).scores

    def statistics(self, aligned: Iterable[Aligned], wanted: bool) -> Statistics:
        """Accumulate statistics. `wanted` asks for the scatter matrices too."""
        return accumulate(self, aligned, wanted)

    def check_features(self, features: Array) -> None:
        self.split(features)

    def check_words(self, words: Callable[[], Sequence[tuple[str, ...]]]) -> None:
        listed = "hmm_list" in self.files
        if isinstance(self.phonetics, _ListsTriphones) and (lacking := self.phonetics.lacking(words(), listed)):
            what = f"{len(lacking):,} triphones that the lexicon needs, such as {lacking[0]}"
            require(listed, f"the model lacks {what}. Give its list as model.hmm_list=FILE.")
            note(f"model.hmm_list lacks {what}. The phone in another context stands in.", lacking)
