"""The options of decoder=whisper."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import ClassVar, Self

from asrlab.asr.engine import Engine, LmUse, Search
from asrlab.asr.hypothesis import Weights
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.engines.whisper.terms import TermTrie
from asrlab.models.hub import require_libraries
from asrlab.models.whisper.model import WhisperModel
from asrlab.models.whisper.source import WhisperSource
from asrlab.workspace.hashing import NAME_OR_FOLDER

_VERSION = 8  # of the search, for the cache
_TUNED_WEIGHTS = (0.0, 0.1, 0.2, 0.3, 0.5)


@dataclass(frozen=True)
class WhisperDecoder(Engine):
    """Whisper's own decoder searches. An n-gram LM, if there is one, ranks its N best sentences again."""

    name: str = field(default="openai/whisper-base", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    language: str | None = None  # None detects each recording's
    nbest: int = 5
    lm_weight: float = 0.2
    insertion_penalty: float = 0.0
    device: str = "auto"
    precision: str = "auto"
    term_bonus: float = 6.0  # the most that a listed term is forgiven, as a natural log

    lm_use: ClassVar[LmUse] = LmUse.RESCORED_ONLY
    makes_lattices: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.nbest <= 100, "decoder.nbest must lie from 1 to 100.")
        require(self.lm_weight >= 0, "decoder.lm_weight must not be negative.")
        require(self.term_bonus >= 0, "decoder.term_bonus must not be negative.")

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        require(not tuples, "Whisper cannot take an n-tuple constraint. Use decoder=kaldi, which takes any.")

    def version(self) -> str:
        require_libraries()
        return f"whisper search {_VERSION}, torch {metadata.version('torch')}"

    def model_source(self, configured: ModelSource) -> WhisperSource:
        options = {name: getattr(self, name) for name in ("revision", "language", "device", "precision")}
        return WhisperSource(self.name, lm=configured.default_lm(), **options)

    @property
    def spoken_language(self) -> str | None:
        return self.language

    @property
    def nbest_size(self) -> int:
        return self.nbest

    def lattice_weights(self, model: Model) -> Weights:
        return Weights(self.lm_weight, self.insertion_penalty)

    def for_lattices(self, model: Model, may_share: bool) -> Self:
        """Return these options, since the search uses no LM and its lists serve any weights."""
        return replace(self, lm_weight=WhisperDecoder.lm_weight, insertion_penalty=WhisperDecoder.insertion_penalty)

    def tuning_weights(self, model: Model) -> tuple[Weights, ...]:
        """Return the weights to try. Weights other than the default are the user's choice, and are not tuned."""
        if self != self.for_lattices(model, True):
            return ()
        return tuple(Weights(weight, 0.0) for weight in dict.fromkeys([self.lm_weight, *_TUNED_WEIGHTS]))

    def load(self, model: WhisperModel, space: SearchSpace, folder: Path) -> Search:
        from asrlab.engines.whisper.search import WhisperSearch  # it imports torch

        model.network.release_weights()  # the features have been computed by now
        if not (space.terms and self.term_bonus):
            return WhisperSearch(self.nbest)
        return WhisperSearch(self.nbest, TermTrie(model.network.tokens, space.terms, self.term_bonus))
