"""The value that holds all that turns audio into words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from asrlab.asr.engine import Engine
from asrlab.asr.hypothesis import Weights
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.lm.model import NgramModel
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage
from asrlab.workspace.hashing import digest

LM_FILE = "lm.npz"
_SEARCH_VERSION = 14  # of every stage that an engine takes part in
_LARGE_LM = 400_000  # n-grams


class Unpronounced(NamedTuple):
    """The LM's words that the lexicon lacks."""

    words: Sequence[str]
    known_share: float  # of the LM's running text, that has a pronunciation


@dataclass(frozen=True, eq=False)
class Recogniser:
    """A model, an engine, a search space and a normaliser. It holds no speech, and knows no config."""

    model: Model
    engine: Engine
    version: str  # of the engine's programs
    normaliser: Normaliser
    lexicon: Stage | None  # a `SearchSpace` with the whole lexicon; None where the model's tokens spell the words
    space: Stage  # the `SearchSpace` that is searched
    given_graph: Path | None = None  # the graph folder of a Kaldi system, in place of an LM
    graph: Stage | None = None  # what `Engine.prepare` wrote, once it has
    rescoring_lm: Stage | None = None
    may_rescore: bool = False  # whether its lattices may serve other weights
    unpronounced: Unpronounced | None = None
    tuning_weights: tuple[Weights, ...] = ()  # at each of them, a hypothesis also has the best words
    terms: tuple[str, ...] = ()  # the names and terms that the search space favours, as the user spelt them
    is_adapted: bool = False  # whether the model's parameters are other than those in its files
    lm_scale: float | None = None  # of the rescoring LM against an outside recogniser's scores, once it is known
    list_size: int = 0  # each hypothesis lists at least so many of the best sentences, if it has them

    def load_space(self) -> SearchSpace:
        return SearchSpace.load(self.space.path, self.given_graph)

    def load_rescoring_lm(self) -> NgramModel | None:
        return NgramModel.load(self.rescoring_lm.path / LM_FILE) if self.rescoring_lm else None

    @cached_property
    def has_large_lm(self) -> bool:
        """Whether a search sees so little of the space that an adapted model finds words which its lattices lack."""
        path = self.space.path / LM_FILE
        is_large = self.may_rescore and path.exists() and sum(NgramModel.load(path).sizes[1:]) > _LARGE_LM
        return is_large or self.rescoring_lm is not None

    @cached_property
    def lattice_engine(self) -> Engine | None:
        """The options with which every search makes lattices, if the words come from rescoring those."""
        engine = self.engine.for_lattices(self.model, self.may_rescore)
        rescores = self.rescoring_lm or self.tuning_weights or self.list_size or engine != self.engine
        return engine if rescores else None

    @cached_property
    def model_hash(self) -> str:
        return digest(*self.model.identity, self.model.parameters if self.is_adapted else None)

    @property
    def graph_key(self) -> object:
        """What a graph depends on, besides the model and the search space."""
        return type(self.engine), self.version, self.engine.graph_options(), self.engine.files(self.model)

    @property
    def space_key(self) -> object:
        return self.space, [self.given_graph / name for name in ("HCLG.fst", "words.txt")] if self.given_graph else None

    @cached_property
    def lattice_hash(self) -> str:
        """A hash of all that shapes the lattices, which other LMs and weights may share."""
        search = self.lattice_engine or self.engine, self.engine.library_versions()
        return digest(_SEARCH_VERSION, self.graph_key, search, self.model_hash, self.space_key)

    @cached_property
    def content_hash(self) -> str:
        """A hash of all that shapes the final words."""
        rescoring = self.engine, self.rescoring_lm, self.tuning_weights, self.normaliser, self.lm_scale, self.list_size
        return digest(self.lattice_hash, rescoring) if self.lattice_engine else self.lattice_hash
