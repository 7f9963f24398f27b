"""What the pipeline knows of a decoder: the base of the classes behind conf/decoder."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import Lattice
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lexicon.model import Lexicon, Pronunciations
from asrlab.workspace.hashing import RESOURCE


class LmUse(Enum):
    """How an engine applies a language model."""

    PRUNED = auto()  # it searches an LM that is pruned to lm.max_ngrams
    PRUNED_THEN_RESCORED = auto()  # likewise, and the unpruned LM then rescores the lattices
    UNPRUNED = auto()  # its search costs no more with the unpruned LM
    DURING_SEARCH = auto()  # its graph depends only on the vocabulary, and its search looks up the unpruned LM
    FROM_SYSTEM = auto()  # it reads its system's LM itself; an LM that replaces that one is pruned
    RESCORED_ONLY = auto()  # its search needs no LM, and any LM rescores the lattices

    @property
    def rescores(self) -> bool:
        """Whether the engine's own lattices give its final words, so that rescoring can tune its weights."""
        return self in (LmUse.PRUNED_THEN_RESCORED, LmUse.DURING_SEARCH, LmUse.RESCORED_ONLY)


class Decoded(NamedTuple):
    hypothesis: Hypothesis
    lattice: Lattice | None = None


class Search(Protocol):
    """An engine that is loaded in a worker. Each call gets the model with the parameters to use."""

    def decode(self, model: Any, features: Sequence[Array], keep_lattices: bool) -> list[Decoded]:
        """Return a result for each utterance, in order. No result may depend on the other utterances."""

    def read_lattice(self, path: Path, model: Any, features: Array, is_same_model: bool) -> Lattice:
        """Return a saved lattice with this model's scores. `is_same_model` says that this model made it."""

    def align(
        self, model: Any, features: Array, words: Sequence[str], pronunciations: Sequence[Pronunciations]
    ) -> Hypothesis:
        """Return the words with their states and spans, or without them if they do not fit the speech."""


@dataclass(frozen=True)
class Engine(ABC):
    """A decoder. Its fields are its options. `prepare`, `load` and the search run in a worker subprocess."""

    timeout: float = field(default=20.0, metadata=RESOURCE, kw_only=True)  # seconds for each second of speech

    lm_use: ClassVar[LmUse] = LmUse.PRUNED
    rescores_given_graph: ClassVar[bool] = False  # with the large LM of a Vosk model
    makes_lattices: ClassVar[bool] = False
    needs_audio: ClassVar[bool] = True
    max_seconds: ClassVar[float] = math.inf  # a longer utterance is segmented
    batch_seconds: ClassVar[float] = 45.0  # about this much speech goes into one call, and into one cached stage

    def __post_init__(self) -> None:
        require(self.timeout > 0, "decoder.timeout must be above 0.")

    @abstractmethod
    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        """Refuse a model that this engine cannot search, or a given Kaldi `graph`, or a constraint on n-`tuples`."""

    def prepare(self, model: Any, space: SearchSpace, folder: Path) -> None:  # noqa: B027
        """Write whatever is the same for every adapted model, such as the decoding graph."""

    @abstractmethod
    def load(self, model: Any, space: SearchSpace, folder: Path) -> Search:
        """Load what `prepare` wrote."""

    def timeout_for(self, seconds: float) -> float:
        """Return the time limit for so many seconds of speech. Loading gets as long as three more."""
        return self.timeout * (3 + seconds)

    # What the cache must know

    def version(self) -> str:
        """Return the outside programs' version. Raises `InputError`, with the remedy, when they cannot run."""
        return ""

    def library_versions(self) -> str:
        """Return the versions of any further libraries that shape the results."""
        return ""

    def files(self, model: Any) -> list[Path]:
        """Return the other files whose contents the results depend on."""
        return []

    def with_defaults(self, model: Any) -> Self:
        """Return the same engine with the options that it takes from the model filled in."""
        return self

    def graph_options(self) -> Any:
        """Return the options that `prepare` depends on."""
        return None

    # Searching lattices

    @abstractmethod
    def lattice_weights(self, model: Any) -> Weights:
        """Return the weights with which this engine's lattices are searched."""

    def for_lattices(self, model: Any, may_share: bool) -> Self:
        """Return the options that make the lattices. With `may_share`, one set should serve a sweep of the weights."""
        return self

    def tuning_weights(self, model: Any) -> tuple[Weights, ...]:
        """Return the weights that tuning on development speech tries, starting with `lattice_weights`."""
        return ()

    @property
    def nbest_size(self) -> int:
        """How many sentences each hypothesis lists in `Alternatives.nbest`, if more than one."""
        return 1

    # What the model and the lexicon must be

    def configured(self, model: Any) -> Any:
        """Return the model with the front end that this engine's own options ask for."""
        return model

    def check_lexicon(self, model: Any, lexicon: Lexicon) -> None:  # noqa: B027
        """Refuse or warn of what this engine cannot use of a lexicon that the user gave."""

    def has_open_vocabulary(self, model: Any) -> bool:
        """Return whether it can recognise a word that the LM lacks."""
        return False


@runtime_checkable
class BringsModel(Protocol):
    """An engine whose own options name its model."""

    def model_source(self, configured: ModelSource) -> ModelSource:
        """Return where the model comes from. `configured` is the choice of `model=`, which may lend its LM."""

    @property
    def spoken_language(self) -> str | None:
        """The language that the speech is taken to be in. It is None where that is detected."""


@runtime_checkable
class NamesParts(Protocol):
    """An engine whose option files can name parts of the system."""

    def system_parts(self) -> Mapping[str, str]:
        """Return the values that those files give for keys such as `model.lexicon`. A key that is set wins."""


@runtime_checkable
class ExportsSystem(Protocol):
    """An engine that adds to an exported model what makes it a whole system."""

    def system_files(self, prepared: Path) -> list[Path]:
        """Return those of the prepared files that `export` needs. A result keeps them."""

    def export(self, model: Any, kept: Path, folder: Path) -> str:
        """Write the system's other files, and return what the user must know to use it."""


@runtime_checkable
class RunsWholePrograms(Protocol):
    """An engine that only its toolkit's programs build graphs and lattices for.

    Its graphs hold no new words, and a lattice costs it several one-best searches.
    """

    @property
    def programs(self) -> Any: ...
