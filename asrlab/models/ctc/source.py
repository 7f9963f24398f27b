"""The options of model=ctc."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.core.errors import require
from asrlab.models.ctc.files import read_ctc, write_ctc
from asrlab.models.ctc.model import CtcModel
from asrlab.models.gmm.sphinx import files as sphinx
from asrlab.models.hub import Checkpoint
from asrlab.workspace.hashing import NAME_OR_FOLDER


@dataclass(frozen=True)
class CtcSource(ModelSource):
    """A Hugging Face checkpoint."""

    path: str | None = field(default="facebook/wav2vec2-base-960h", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    language: str | None = None
    device: str = "auto"
    precision: str = "auto"

    uses_bundled_english: ClassVar[bool] = True

    def load(self) -> CtcModel:
        require(self.path, "model.path is not set. Give a checkpoint's name or folder.")
        name = str(self.path)
        checkpoint = Checkpoint.find(name, self.revision, self.device, self.precision, "model.path")
        return read_ctc(checkpoint.with_adapter(name, self.language) if self.language else checkpoint, name)

    def export(self, model: Model, folder: Path) -> str:
        assert isinstance(model, CtcModel)
        return write_ctc(model, folder)

    def group_defaults(self) -> Mapping[str, str]:
        return {"estimator": "affine", "adapt": "neural"}

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")
