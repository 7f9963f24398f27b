"""Where a recipe's acoustic model comes from: the classes behind conf/model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.core.errors import require
from asrlab.models.gmm.export import export_gmm
from asrlab.models.gmm.htk import files as htk
from asrlab.models.gmm.htk import system as julius
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.sphinx import files as sphinx
from asrlab.workspace.hashing import PATH


@dataclass(frozen=True)
class GmmSource(ModelSource):
    def export(self, model: Model, folder: Path) -> str:
        assert isinstance(model, GmmHmm)
        return export_gmm(model, folder)


@dataclass(frozen=True)
class SphinxModel(GmmSource):
    uses_bundled_english: ClassVar[bool] = True

    def load(self) -> GmmHmm:
        return sphinx.read_sphinx(self.path)

    def default_path(self) -> Path:
        return sphinx.bundled("en-us")

    def lexicon_file(self, model: Model) -> Path:
        return Path(self.lexicon) if self.lexicon else sphinx.bundled("cmudict-en-us.dict")

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")


@dataclass(frozen=True)
class HtkModel(GmmSource):
    hmm_list: str | None = field(default=None, metadata=PATH)
    config: str | None = field(default=None, metadata=PATH)
    silences: list[str] = field(default_factory=list)

    def load(self) -> GmmHmm:
        return htk.read_htk(self._given_path("hmmdefs"), self.hmm_list, self.config, self.silences)


@dataclass(frozen=True)
class JuliusModel(GmmSource):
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

    def lexicon_file(self, model: Model) -> Path:
        assert isinstance(model, julius.JuliusSystem)
        return model.dictionary

    def group_defaults(self) -> Mapping[str, str]:
        return {"decoder": "julius_system"}

    def default_lm(self) -> Path | None:
        lms = self._parts().language_models()
        return lms[0].path if lms else None

    def default_lm_direction(self) -> str | None:
        return "backward" if self._parts().language_models()[0].name == "-nrl" else "forward"
