"""Whisper's text normaliser, by which the Open ASR Leaderboard scores. transformers has the code."""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Callable
from pathlib import Path

from asrlab.core.errors import InputError

_CHECKPOINT = "openai/whisper-tiny"  # every Whisper has the same table of British and American spellings


@functools.cache
def whisper_normaliser(language: str) -> Callable[[str], str]:
    """Return the English normaliser, or for any other language the basic one."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    try:
        import huggingface_hub
        from transformers.models.whisper import english_normalizer
    except ImportError:
        raise InputError("Whisper's normaliser needs transformers. Run: pip install transformers") from None
    normalise: Callable[[str], str] = english_normalizer.BasicTextNormalizer(remove_diacritics=False)
    if language.startswith("en"):
        cached = huggingface_hub.try_to_load_from_cache(_CHECKPOINT, "normalizer.json")
        try:
            path = (
                cached if isinstance(cached, str) else huggingface_hub.hf_hub_download(_CHECKPOINT, "normalizer.json")
            )
        except OSError as error:
            raise InputError(f"Whisper's table of spellings cannot be downloaded ({error}). Try again.") from None
        normalise = english_normalizer.EnglishTextNormalizer(json.loads(Path(path).read_bytes()))
    return normalise
