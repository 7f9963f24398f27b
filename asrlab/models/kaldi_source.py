"""The options of model=kaldi, which is a GMM, nnet3 or chain system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.lexicon.model import Lexicon
from asrlab.models.gmm.export import export_transforms
from asrlab.models.gmm.kaldi import files as kaldi
from asrlab.models.gmm.kaldi.folder import in_its_recipe, require_known_training, shows_sat
from asrlab.models.gmm.kaldi.graph import check_graph, graph_files
from asrlab.models.gmm.kaldi.lexicon_weights import weighted_lexicon
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.sources import GmmSource
from asrlab.models.hmm import AcousticModel
from asrlab.models.nnet3.files import has_rescoring_lm, is_vosk, network_inputs, read_nnet3
from asrlab.models.nnet3.model import Nnet3Model, export_ivectors
from asrlab.workspace.hashing import PATH, file_hash


@dataclass(frozen=True)
class KaldiModel(GmmSource):
    lang: str | None = field(default=None, metadata=PATH)
    graph: str | None = field(default=None, metadata=PATH)
    mfcc_config: str | None = field(default=None, metadata=PATH)
    sat: bool | None = None
    extractor: str | None = field(default=None, metadata=PATH)

    @property
    def _network_inputs(self) -> Mapping[str, int]:
        return network_inputs(Path(self.path)) if self.path else {}

    @property
    def is_sat(self) -> bool:
        return bool(self.path and shows_sat(Path(self.path))) if self.sat is None else self.sat

    def load(self) -> GmmHmm | Nnet3Model:
        folder = self._given_path("exp/tri1")
        if self._network_inputs or is_vosk(folder):
            require(not self.sat, f"model.sat: {folder} is a network, and only a GMM can be SAT. Leave it out.")
            return read_nnet3(folder, self.lang, self.mfcc_config, self.extractor)
        require(not self.extractor, f"model.extractor: {folder} is no nnet3 model. Leave it out.")
        return kaldi.read_kaldi(folder, self.lang, self.mfcc_config, self.sat)

    def check_adaptable(self) -> None:
        if self.sat is None and not self._network_inputs:
            require_known_training(self._given_path("exp/tri1"))

    def group_defaults(self) -> Mapping[str, str]:
        if inputs := self._network_inputs:
            decoder = {"decoder": "kaldi_bin"} if has_rescoring_lm(Path(str(self.path))) else {}
            return {"estimator": "ivector", "adapt": "ivector" if "ivector" in inputs else "none", **decoder}
        return {"estimator": "cmllr"} if self.is_sat else {}

    def export(self, model: Model, folder: Path) -> str:
        return "" if isinstance(model, Nnet3Model) else super().export(model, folder)

    def export_speakers(self, models: Mapping[str, Callable[[], Any]], folder: Path) -> str | None:
        if self._network_inputs:
            return export_ivectors(((speaker, model()) for speaker, model in models.items()), folder)
        has_transforms = any(model().gaussians[0].transform is not None for model in models.values())
        if not (self.is_sat or has_transforms):
            return None
        return export_transforms(((speaker, model()) for speaker, model in models.items()), folder)

    def check_graph(self, model: AcousticModel, folder: Path) -> None:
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

    def lexicon_transducer(self, model: Model) -> Path | None:
        path = model.files["phones.txt"].with_name("L.fst")
        return path if not self.lexicon and path.exists() and path.with_name("words.txt").exists() else None

    def weighted(self, lexicon: Lexicon, transducer: Path, model: AcousticModel) -> Lexicon:
        return weighted_lexicon(lexicon, transducer, model.phonetics.silences[1])

    def graph_folder(self) -> Path | None:
        if self.graph:
            return Path(self.graph).parent if Path(self.graph).is_file() else Path(self.graph)
        folder = in_its_recipe(self._given_path("exp/tri1"))
        if is_vosk(folder) and (folder / "rnnlm").is_dir():
            note(f"{folder / 'rnnlm'}: is not used, so the words may differ from Vosk's.")
        graphs = sorted(path.parent for path in folder.glob("graph*/HCLG.fst"))
        if not graphs and self._network_inputs:  # chain recipes keep the graph beside the tree
            trees = [path for path in folder.parent.glob("tree*/tree") if file_hash(path) == file_hash(folder / "tree")]
            graphs = sorted(path.parent for tree in trees for path in tree.parent.glob("graph*/HCLG.fst"))
        require(len(graphs) < 2, f"{self.path} has several graphs. Choose one with model.graph=FOLDER.")
        return graphs[0] if graphs else None
