"""Where a recipe's acoustic model comes from: the classes behind conf/model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.asr.model import AcousticModel
from asrlab.core.errors import InputError, require, require_choice
from asrlab.models.ctc.files import read_ctc, write_ctc
from asrlab.models.ctc.model import CtcModel
from asrlab.models.gmm.export import export_gmm, export_transforms
from asrlab.models.gmm.htk import files as htk
from asrlab.models.gmm.htk import system as julius
from asrlab.models.gmm.kaldi import files as kaldi
from asrlab.models.gmm.kaldi.folder import shows_sat
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.sphinx import files as sphinx
from asrlab.models.hub import Checkpoint
from asrlab.workspace.hashing import NAME_OR_FOLDER, PATH


@dataclass(frozen=True)
class ModelSource(ABC):
    path: str | None = field(default=None, metadata=PATH)
    lexicon: str | None = field(default=None, metadata=PATH)
    extra_lexicon: str | None = field(default=None, metadata=PATH, kw_only=True)
    new_words: str = field(default="adapt", kw_only=True)
    unknown_phones: str = field(default="error", kw_only=True)

    def __post_init__(self) -> None:
        require_choice("model.new_words", self.new_words, ("adapt", "all", "none"))
        require_choice("model.unknown_phones", self.unknown_phones, ("error", "skip"))

    @abstractmethod
    def load(self) -> AcousticModel: ...

    def export(self, model: AcousticModel, folder: Path) -> str:
        """Write an adapted model for its own toolkit. Returns what the user must know to use it."""
        if not isinstance(model, GmmHmm):
            raise InputError(f"a {model.family} model cannot be exported. Its parameters are in the result's models/.")
        return export_gmm(model, folder)

    def lexicon_file(self, model: AcousticModel) -> Path:
        if self.lexicon is None:
            raise InputError("this model needs a pronunciation lexicon. Set model.lexicon=FILE.")
        return Path(self.lexicon)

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


@dataclass(frozen=True)
class SphinxModel(ModelSource):
    def load(self) -> GmmHmm:
        return sphinx.read_sphinx(self.path)

    def lexicon_file(self, model: AcousticModel) -> Path:
        return Path(self.lexicon) if self.lexicon else sphinx.bundled("cmudict-en-us.dict")

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")


@dataclass(frozen=True)
class KaldiModel(ModelSource):
    lang: str | None = field(default=None, metadata=PATH)
    graph: str | None = field(default=None, metadata=PATH)
    mfcc_config: str | None = field(default=None, metadata=PATH)
    sat: bool | None = None

    @property
    def is_sat(self) -> bool:
        return bool(self.path and shows_sat(Path(self.path))) if self.sat is None else self.sat

    def load(self) -> GmmHmm:
        return kaldi.read_kaldi(self._given_path("exp/tri1"), self.lang, self.mfcc_config, self.sat)

    def export_transforms(self, models: Iterable[tuple[str, GmmHmm]], folder: Path) -> str:
        return export_transforms(models, folder)

    def lexicon_file(self, model: AcousticModel) -> Path:
        if self.lexicon:
            return Path(self.lexicon)
        own = model.files["silence"].with_name("align_lexicon.txt")
        graphs = [Path(self.graph)] if self.graph else sorted(self._given_path("exp/tri1").glob("graph*"))
        return next((path for path in (own, *(g / "phones" / own.name for g in graphs)) if path.exists()), own)

    def graph_folder(self) -> Path | None:
        if self.graph:
            return Path(self.graph).parent if Path(self.graph).is_file() else Path(self.graph)
        found = sorted(path.parent for path in self._given_path("exp/tri1").glob("graph*/HCLG.fst"))
        require(len(found) < 2, f"{self.path} has several graphs. Choose one with model.graph=FOLDER.")
        return found[0] if found else None


@dataclass(frozen=True)
class HtkModel(ModelSource):
    hmm_list: str | None = field(default=None, metadata=PATH)
    config: str | None = field(default=None, metadata=PATH)
    silences: list[str] = field(default_factory=list)

    def load(self) -> GmmHmm:
        return htk.read_htk(self._given_path("hmmdefs"), self.hmm_list, self.config, self.silences)


@dataclass(frozen=True)
class JuliusModel(ModelSource):
    """A whole system, from jconf files. The other keys replace parts of it."""

    path: list[str] = field(default_factory=list, metadata=PATH)  # type: ignore[assignment]
    hmms: str | None = field(default=None, metadata=PATH)
    hmm_list: str | None = field(default=None, metadata=PATH)
    silences: list[str] = field(default_factory=list)

    def _parts(self) -> julius.Parts:
        require(self.path, "model.path is not set. Give the system, as in model.path=[main.jconf,am-gmm.jconf].")
        return julius.Parts.read(list(map(Path, self.path)))

    def load(self) -> GmmHmm:
        return julius.read_system(self._parts(), self.hmms, self.hmm_list, self.lexicon, self.silences)

    def lexicon_file(self, model: AcousticModel) -> Path:
        assert isinstance(model, julius.JuliusSystem)
        return model.dictionary

    def default_lm(self) -> Path | None:
        lms = self._parts().language_models()
        return lms[0].path if lms else None

    def default_lm_direction(self) -> str | None:
        return "backward" if self._parts().language_models()[0].name == "-nrl" else "forward"


@dataclass(frozen=True)
class CtcSource(ModelSource):
    """A Hugging Face checkpoint."""

    path: str | None = field(default="facebook/wav2vec2-base-960h", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    device: str = "auto"
    precision: str = "auto"

    def load(self) -> CtcModel:
        require(self.path, "model.path is not set. Give a checkpoint's name or folder.")
        name = str(self.path)
        return read_ctc(Checkpoint.find(name, self.revision, self.device, self.precision, "model.path"), name)

    def export(self, model: AcousticModel, folder: Path) -> str:
        assert isinstance(model, CtcModel)
        return write_ctc(model, folder)

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")
