"""The model that `asrlab transcribe` and recipe=transcribe take when none is named."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Sequence
from pathlib import Path

WHISPER = "openai/whisper-small"
_NAMES_A_MODEL = re.compile(r"model=|decoder=(?!(kaldi|native)$)")
_OF_GMMS = re.compile(r"model\.((extra_)?lexicon|new_words|unknown_phones)=|estimator=(c?mllr|map|auto)|adapt\.vtln=")
_OF_WHISPER = re.compile(r"decoder\.(name|language|revision|device|precision)=|combine[=.]")
_OF_CTC = re.compile(r"model\.|decoder=|decoder\.(?!timeout=)|estimator[=.]|lm\.|text\.general=|adapt\.schemes=.*cv_lm")


def has_neural() -> bool:
    return all(importlib.util.find_spec(name) for name in ("torch", "transformers"))


def _is_gmm_folder(override: str) -> bool:
    key, _, value = override.partition("=")
    folder = Path(value.strip("\"'"))
    return key == "model.path" and (folder / "mdef").is_file()


def default_model(overrides: Sequence[str]) -> list[str]:
    """Return the overrides that choose the model. A key of the GMM or of the CTC model asks for that model."""
    keys = [override.lstrip("+") for override in overrides]
    wants_adaptation = any(key.startswith(("adapt.", "adapt=", "scheme.", "combine")) for key in keys)
    one_pass = [] if wants_adaptation else ["adapt.iterations=0"]
    if "decoder=whisper" in keys or any(key.startswith("recogniser=") for key in keys):
        return one_pass
    if not has_neural() or any(_NAMES_A_MODEL.match(key) or _OF_GMMS.match(key) or _is_gmm_folder(key) for key in keys):
        return []
    if any(map(_OF_CTC.match, keys)) and not any(map(_OF_WHISPER.match, keys)):
        return ["model=ctc"]
    return ["decoder=whisper", f"decoder.name={WHISPER}", *one_pass]
