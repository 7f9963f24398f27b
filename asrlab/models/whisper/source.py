"""Finding a Whisper checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from asrlab.asr.source import ModelSource
from asrlab.core.errors import require
from asrlab.models.hub import Checkpoint
from asrlab.models.whisper.model import WhisperFrontEnd, WhisperModel
from asrlab.models.whisper.tokens import load_tokens
from asrlab.workspace.hashing import file_hash

# The weights of whisper-base and whisper-small, on which thinned padding was tried with real speech.
_TRIED = ("07cadb9f25677c8d", "1d7734884874f1a1")


@dataclass(frozen=True)
class WhisperSource(ModelSource):
    """decoder=whisper makes this from its own options, and takes only the default LM from `model=`."""

    revision: str | None = None
    language: str | None = None
    device: str = "auto"
    precision: str = "auto"
    lm: Path | None = None

    uses_bundled_english: ClassVar[bool] = True

    def load(self) -> WhisperModel:
        name = str(self.path)
        checkpoint = Checkpoint.find(name, self.revision, self.device, self.precision, "decoder.name", integers=False)
        config = checkpoint.config()
        kind, remedy = config.get("model_type"), f"For a CTC model, use model=ctc model.path={name}."
        require(kind == "whisper", f"decoder.name: {name} is a {kind} model, and not Whisper. {remedy}")
        language = self.language or load_tokens(checkpoint).stated_language
        if languages := load_tokens(checkpoint).languages:
            message = f'decoder.language: "{language}" is not known. Use a code such as en or ja.'
            require(language is None or language in languages, message)
        else:
            require(language in (None, "en"), "decoder.language: this checkpoint knows only English.")
            language = "en"
        weights = checkpoint.files.get("model.safetensors")
        front_end = WhisperFrontEnd(checkpoint, is_tried=bool(weights and file_hash(weights).startswith(_TRIED)))
        return WhisperModel(front_end, checkpoint.files, config["d_model"], checkpoint.revision, language)

    def group_defaults(self) -> Mapping[str, str]:
        return {"estimator": "affine", "adapt": "whisper"}

    def default_lm(self) -> Path | None:
        return self.lm
