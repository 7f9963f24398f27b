"""Where a recipe's acoustic model comes from: the classes behind conf/model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.core.errors import require
from asrlab.models.gmm.export import export_gmm, export_transforms
from asrlab.models.gmm.htk import files as htk
from asrlab.models.gmm.htk import system as julius
from asrlab.models.gmm.kaldi import files as kaldi
from asrlab.models.gmm.kaldi.folder import shows_sat
from asrlab.models.gmm.kaldi.graph import check_graph, graph_files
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
    def load(self) -> GmmHmm:
        return sphinx.read_sphinx(self.path)

    def lexicon_file(self, model: Model) -> Path:
        return Path(self.lexicon) if self.lexicon else sphinx.bundled("cmudict-en-us.dict")

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")


@dataclass(frozen=True)
class KaldiModel(GmmSource):
    lang: str | None = field(default=None, metadata=PATH)
    graph: str | None = field(default=None, metadata=PATH)
    mfcc_config: str | None = field(default=None, metadata=PATH)
    sat: bool | None = None

    @property
    def is_sat(self) -> bool:
        return bool(self.path and shows_sat(Path(self.path))) if self.sat is None else self.sat

    def load(self) -> GmmHmm:
        return kaldi.read_kaldi(self._given_path("exp/tri1"), self.lang, self.mfcc_config, self.sat)

    def group_defaults(self) -> Mapping[str, str]:
        return {"estimator": "cmllr"} if self.is_sat else {}

    def export_speakers(self, models: Mapping[str, Callable[[], GmmHmm]], folder: Path) -> str | None:
        has_transforms = any(model().gaussians[0].transform is not None for model in models.values())
        if not (self.is_sat or has_transforms):
            return None
        return export_transforms(((speaker, model()) for speaker, model in models.items()), folder)

    def check_graph(self, model: GmmHmm, folder: Path) -> None:
        check_graph(model, folder)

    def graph_files(self, folder: Path) -> list[Path]:
        return graph_files(folder)

    def lexicon_file(self, model: Model) -> Path:
        if self.lexicon:
            return Path(self.lexicon)
        alignment_lexicon = model.files["silence"].with_name("align_lexicon.txt")
        graphs = [Path(self.graph)] if self.graph else sorted(self._given_path("exp/tri1").glob("graph*"))
        return next(
            (
                path
                for path in (alignment_lexicon, *(g / "phones" / alignment_lexicon.name for g in graphs))
                if path.exists()
            ),
            alignment_lexicon,
        )

    def graph_folder(self) -> Path | None:
        if self.graph:
            return Path(self.graph).parent if Path(self.graph).is_file() else Path(self.graph)
        graphs = sorted(path.parent for path in self._given_path("exp/tri1").glob("graph*/HCLG.fst"))
        require(len(graphs) < 2, f"{self.path} has several graphs. Choose one with model.graph=FOLDER.")
        return graphs[0] if graphs else None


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
