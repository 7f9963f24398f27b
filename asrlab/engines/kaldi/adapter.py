"""The base of the decoders that search frame scores. Kaldi's wheels align for them, and search their lattices."""

from __future__ import annotations

import functools
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from asrlab.asr.engine import Decoded, Engine, Search
from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.process import ProgramError
from asrlab.core.warnings import note
from asrlab.engines.kaldi.alignment import force_align, with_times_and_outputs
from asrlab.engines.kaldi.graph_search import SearchOutput, SearchSettings
from asrlab.engines.kaldi.lattices import ScoredLattice, expand_word_pairs
from asrlab.lexicon.model import Lexicon, Pronunciations
from asrlab.wfst.frame_model import CellScorer, FrameModel
from asrlab.wfst.lattice import StateLattice

_M = TypeVar("_M", bound=FrameModel)
FrameSearch = Callable[[_M, Sequence[Array], bool], Sequence[Hypothesis | SearchOutput]]
"""Maps a model, utterances and whether lattices are wanted to one result for each utterance, in order."""


@dataclass(frozen=True)
class Decoder(Engine, Generic[_M]):
    """An adapter for an outside decoder. It need give only words."""

    families: ClassVar[tuple[str, ...] | None] = ("sphinx", "htk", "kaldi")  # the models that it takes; None is any

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        remedy = "Use decoder=kaldi, which takes any."
        takes_model = self.families is None or model.family in self.families
        require(takes_model, f"this decoder cannot take a {model.family} model. {remedy}")
        require(not tuples, f"this decoder cannot take an n-tuple constraint. {remedy}")
        require(
            not graph,
            "this decoder cannot search a Kaldi graph. Give it a language model: lm.path=FILE or text.general=FILE.",
        )

    @abstractmethod
    def open(self, model: _M, space: SearchSpace, folder: Path) -> FrameSearch[_M]:
        """Load what `prepare` wrote."""

    def load(self, model: _M, space: SearchSpace, folder: Path) -> Search:
        return _CompletedSearch(functools.cache(lambda: self.open(model, space, folder)), space, self.settings(model))

    def settings(self, model: FrameModel) -> SearchSettings:
        """Return the settings with which Kaldi's decoder aligns and searches lattices."""
        return SearchSettings(*model.search_defaults)

    def lattice_weights(self, model: FrameModel) -> Weights:
        return self.settings(model).weights

    def library_versions(self) -> str:
        return f"kaldi-decoder {metadata.version('kaldi-decoder')}, kaldifst {metadata.version('kaldifst')}"


def warn_of_probabilities(lexicon: Lexicon) -> None:
    """Warn if a lexicon has pronunciation probabilities. This is for decoders that ignore them."""
    if any(entry.probability != 1 for entries in lexicon.entries.values() for entry in entries):
        note("model.lexicon: this decoder does not use the probabilities of pronunciations; decoder=kaldi does.")


class _CompletedSearch:
    """Implements `Search` for a `Decoder`, whose graph is opened only when a full search needs it."""

    def __init__(self, opened: Callable[[], FrameSearch[Any]], space: SearchSpace, settings: SearchSettings) -> None:
        self._opened, self._space, self._settings = opened, space, settings
        self._scorer_of: tuple[FrameModel, CellScorer] | None = None  # the last model's, since one is dear to make

    def _completed(self, model: FrameModel, features: Array, hypothesis: Hypothesis) -> Hypothesis:
        return with_times_and_outputs(hypothesis, model, features, self._space.lexicon, self._settings)

    def _scored(self, lattice: StateLattice, model: FrameModel, features: Array) -> ScoredLattice:
        likelihoods = lattice.scores
        if likelihoods is None:
            if self._scorer_of is None or self._scorer_of[0] is not model:
                self._scorer_of = model, model.cell_scorer()
            likelihoods = self._scorer_of[1](features, lattice.cell_frames, lattice.states)
        complete = functools.partial(self._completed, model, features)
        return ScoredLattice(lattice, likelihoods, model, self._space, self._settings.insertion_penalty, complete)

    def _decoded(self, output: Hypothesis | SearchOutput, model: FrameModel, features: Array) -> Decoded:
        hypothesis, lattice, word_pairs = output if isinstance(output, SearchOutput) else SearchOutput(output)
        if lattice is not None:
            began, scored = time.process_time(), self._scored(lattice, model, features)
            best = scored.best(self._settings.weights).with_cost(seconds=time.process_time() - began)
            return Decoded(hypothesis.followed_by(best), scored)
        if word_pairs is not None and hypothesis.failure is None:
            lattice = expand_word_pairs(word_pairs, model, features, self._space, self._settings)
        expanded = None if lattice is None else self._scored(lattice, model, features)
        return Decoded(self._completed(model, features, hypothesis), expanded)

    def decode(self, model: FrameModel, features: Sequence[Array], keep_lattices: bool) -> list[Decoded]:
        outputs = self._opened()(model, features, keep_lattices)
        if len(outputs) != len(features):
            raise ProgramError(f"the decoder answered for {len(outputs)} of {len(features)} utterances.")
        return [self._decoded(output, model, utterance) for output, utterance in zip(outputs, features, strict=True)]

    def read_lattice(self, path: Path, model: FrameModel, features: Array, is_same_model: bool) -> ScoredLattice:
        lattice = StateLattice.load(path)
        return self._scored(lattice if is_same_model else replace(lattice, scores=None), model, features)

    def align(
        self, model: FrameModel, features: Array, words: Sequence[str], pronunciations: Sequence[Pronunciations]
    ) -> Hypothesis:
        forms = [{"": entries} for entries in pronunciations]
        return replace(force_align(model, features, words, forms, self._settings), outputs=())
