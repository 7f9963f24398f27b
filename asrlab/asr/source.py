"""Where an acoustic model comes from: the base of the classes behind conf/model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from asrlab.asr.model import Model
from asrlab.core.errors import InputError, require_choice
from asrlab.lexicon.model import Lexicon
from asrlab.workspace.hashing import PATH


@dataclass(frozen=True)
class ModelSource(ABC):
    path: str | None = field(default=None, metadata=PATH)
    lexicon: str | None = field(default=None, metadata=PATH)
    extra_lexicon: str | None = field(default=None, metadata=PATH, kw_only=True)
    new_words: str = field(default="adapt", kw_only=True)
    unknown_phones: str = field(default="error", kw_only=True)

    # Whether its default LM and lexicon are the English ones that come with asrlab, and not the user's own.
    uses_bundled_english: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_choice("model.new_words", self.new_words, ("adapt", "all", "none"))
        require_choice("model.unknown_phones", self.unknown_phones, ("error", "skip"))

    @abstractmethod
    def load(self) -> Model: ...

    def export(self, model: Model, folder: Path) -> str:
        """Write an adapted model for its own toolkit. Returns what the user must know to use it."""
        raise InputError(f"a {model.family} model cannot be exported. `asrlab save` keeps it for use with asrlab.")

    def export_speakers(self, models: Mapping[str, Callable[[], Any]], folder: Path) -> str | None:
        """Write the speakers' feature transforms, where the toolkit has a file for them. Otherwise return None."""
        return None

    def group_defaults(self) -> Mapping[str, str]:
        """Return the choices of other config groups that suit this model, such as {"estimator": "affine"}."""
        return {}

    def check_adaptable(self) -> None:  # noqa: B027
        """Refuse to adapt a model of which too little is known."""

    def check_graph(self, model: Any, folder: Path) -> None:  # noqa: B027
        """Refuse a graph from `graph_folder` that was made for another model."""

    def graph_files(self, folder: Path) -> list[Path]:
        """Return the files of a graph from `graph_folder`, starting with the transducer."""
        return [folder / "HCLG.fst", folder / "words.txt"]

    def lexicon_file(self, model: Model) -> Path:
        if self.lexicon is None:
            raise InputError("this model needs a pronunciation lexicon. Set model.lexicon=FILE.")
        return Path(self.lexicon)

    def lexicon_transducer(self, model: Model) -> Path | None:
        """Return Kaldi's L.fst, if it holds the probabilities that `lexicon_file` lacks."""
        return None

    def weighted(self, lexicon: Lexicon, transducer: Path, model: Any) -> Lexicon:
        """Return the lexicon with the probabilities of `lexicon_transducer`."""
        return lexicon

    def default_path(self) -> Path | None:
        """Return the model that is read where `path` is not set."""
        return None

    def default_lm(self) -> Path | None:
        return None

    def default_lm_direction(self) -> str | None:
        return None

    def graph_folder(self) -> Path | None:
        return None

    def _given_path(self, example: str) -> Path:
        if self.path is None:
            raise InputError(f"model.path is not set. Give the model, as in model.path={example}.")
        return Path(self.path)
