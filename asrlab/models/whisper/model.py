"""Whisper's N best sentences. No LM and no adaptation changes them, so they are its cached features."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from asrlab.asr.model import AcousticModel, Aligned
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.hub import Checkpoint, packed, unpacked

RATE = 16000
_WINDOW_SECONDS, _CUT_SEARCH_SECONDS = 30, 8
# Bounds a loop in which Whisper repeats itself, far above any rate of speech.
_TOKENS_EACH_SECOND, _SPARE_TOKENS, _MOST_TOKENS = 8, 12, 440


class Candidate(NamedTuple):
    text: str
    score: float  # the natural log of its probability


def _windows(samples: Array) -> list[Array]:
    """Whisper hears 30 s at most. Longer speech is cut at its quietest moments."""
    windows, frame = [], RATE // 10
    while len(samples) > _WINDOW_SECONDS * RATE:
        first = (_WINDOW_SECONDS - _CUT_SEARCH_SECONDS) * RATE
        energy = np.square(samples[first : _WINDOW_SECONDS * RATE]).reshape(-1, frame).sum(axis=1)
        cut = first + int(energy.argmin()) * frame + frame // 2
        windows.append(samples[:cut])
        samples = samples[cut:]
    return [*windows, samples]


def _prompt(checkpoint: Checkpoint, language: str) -> list[int]:
    path = Path(checkpoint.folder, "generation_config.json")
    require(path.exists(), f"{path}: is missing. Save the checkpoint with its generation configuration.")
    settings = json.loads(path.read_bytes())
    prompt = [settings["decoder_start_token_id"]]
    if settings.get("is_multilingual"):
        known = settings["lang_to_id"]
        require(
            f"<|{language}|>" in known, f'decoder.language: "{language}" is not known. Use a code such as en or ja.'
        )
        prompt += [known[f"<|{language}|>"], settings["task_to_id"]["transcribe"]]
    else:
        require(language == "en", "decoder.language: this checkpoint knows only English.")
    return [*prompt, settings["no_timestamps_token_id"]]


@functools.lru_cache(maxsize=1)
def _loaded(checkpoint: Checkpoint) -> tuple[Any, Any, Any]:
    return checkpoint.network("WhisperForConditionalGeneration"), checkpoint.extractor(), checkpoint.tokenizer()


@dataclass(frozen=True)
class WhisperFrontEnd:
    checkpoint: Checkpoint
    prompt: tuple[int, ...]
    nbest: int
    sample_rate: int = RATE
    frame_seconds: float = 0.1

    def _candidates(self, samples: Array) -> list[Candidate]:
        import torch
        from transformers import GenerationMixin

        network, extractor, tokenizer = _loaded(self.checkpoint)
        features = extractor(samples / 32768, sampling_rate=RATE, return_tensors="pt").input_features
        # Whisper's own `generate` returns the best sentence N times.
        output: Any = GenerationMixin.generate(
            network,
            features.to(network.device, network.dtype),
            decoder_input_ids=torch.tensor([self.prompt], device=network.device),
            num_beams=self.nbest,
            num_return_sequences=self.nbest,
            max_new_tokens=min(_SPARE_TOKENS + math.ceil(_TOKENS_EACH_SECOND * len(samples) / RATE), _MOST_TOKENS),
            do_sample=False,
            length_penalty=0.0,
            output_scores=True,
            return_dict_in_generate=True,
        )
        scores = output.sequences_scores.tolist() if self.nbest > 1 else [0.0]
        return list(map(Candidate, tokenizer.batch_decode(output.sequences, skip_special_tokens=True), scores))

    def cepstra(self, samples: Array) -> Array:
        if not len(samples):
            return np.zeros((0, 1), np.float32)
        stored = json.dumps([self._candidates(window) for window in _windows(samples)]).encode()
        return packed(np.frombuffer(stored, np.uint8), math.ceil(len(samples) / RATE / self.frame_seconds))

    def features(self, cepstra: Iterable[Array]) -> list[Array]:
        return list(cepstra)


def candidates_in(features: Array) -> list[list[Candidate]]:
    """For each window of the utterance, best first."""
    windows = json.loads(unpacked(features).astype(np.uint8).tobytes())
    return [list(map(Candidate._make, window)) for window in windows]


class WhisperModel(AcousticModel):
    """It can only be decoded."""

    def __init__(self, checkpoint: Checkpoint, name: str, language: str, nbest: int) -> None:
        kind = checkpoint.config().get("model_type")
        remedy = f"For a CTC model, use model=ctc model.path={name}."
        require(kind == "whisper", f"decoder.name: {name} is a {kind} model, and not Whisper. {remedy}")
        self.family, self.revision = "whisper", checkpoint.revision
        self.files: Mapping[str, Path] = checkpoint.files
        self.front_end = WhisperFrontEnd(checkpoint, tuple(_prompt(checkpoint, language)), nbest)
        self.phonetics, self.state_phones = Tokens(("",), 0), np.array([-1])

    @property
    def parameters(self) -> Sequence[Array]:
        return ()

    def with_parameters(self, parameters: Any) -> WhisperModel:
        return self

    def _refuse(self) -> NoReturn:
        raise InputError("Whisper is an outside recogniser, whose acoustic model cannot be adapted.")

    def save(self, path: Path) -> NoReturn:
        self._refuse()

    def restored(self, path: Path) -> NoReturn:
        self._refuse()

    def scorer(self, states: Array) -> NoReturn:
        self._refuse()

    def statistics(self, aligned: Iterable[Aligned], wanted: Any) -> NoReturn:
        self._refuse()
