"""Whisper as an outside recogniser. An n-gram LM, if there is one, ranks its N best sentences again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import ClassVar

import numpy as np

from asrlab.asr.engine import Decoder, Hypothesis, Search
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lm.copies import has_copies, score_with_copies
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, UNK
from asrlab.models.hub import Checkpoint, require_libraries
from asrlab.models.whisper.model import Candidate, WhisperModel, candidates_in
from asrlab.text.normalise import Normaliser
from asrlab.text.vocabulary_match import Speller
from asrlab.workspace.hashing import NAME_OR_FOLDER

_UNKNOWN_LOGPROB = -7.0  # log10, about that of a large LM's rarest words
_CUT = "are longer than Whisper's 30 s, and were cut at quiet moments"


class Ranker:
    def __init__(self, lm: NgramModel, language: str = "en") -> None:
        self._lm, self._split = (
            lm,
            Speller(lm.likeliest_first, Normaliser(numbers="spoken" if language == "en" else "digits")),
        )
        self._ids = {word: i for i, word in enumerate(lm.words)}

    def score(self, text: str) -> tuple[float, int]:
        """The natural log of a sentence's probability, and its number of words."""
        ids = np.array([BOS, *(self._ids.get(word, UNK) for word in self._split(text)), EOS], np.int32)
        logs = score_with_copies(self._lm, ids) if has_copies(self._lm) else self._lm.score_text(ids)
        logs = np.where(ids == UNK, _UNKNOWN_LOGPROB, np.maximum(logs, 2 * _UNKNOWN_LOGPROB))
        return float(logs[1:].sum()) * math.log(10), len(ids) - 2


@dataclass(frozen=True)
class WhisperDecoder(Decoder[WhisperModel]):
    name: str = field(default="openai/whisper-base", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    language: str = "en"
    nbest: int = 5
    lm_weight: float = 0.3
    insertion_penalty: float = 0.0
    device: str = "auto"
    precision: str = "auto"

    families: ClassVar[tuple[str, ...]] = ("whisper",)
    rescores: ClassVar[bool] = True
    without_lm: ClassVar[str] = "no_lm"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.nbest <= 100, "decoder.nbest must lie from 1 to 100.")
        require(self.lm_weight >= 0, "decoder.lm_weight must not be negative.")

    def version(self) -> str:
        require_libraries()
        return f"whisper, transformers {version('transformers')}"

    def own_model(self) -> WhisperModel:
        checkpoint = Checkpoint.find(
            self.name, self.revision, self.device, self.precision, "decoder.name", integers=False
        )
        return WhisperModel(checkpoint, self.name, self.language, self.nbest)

    def prepare(self, model: WhisperModel, space: SearchSpace, folder: Path) -> None:
        """There is no graph."""

    def best(self, candidates: Sequence[Candidate], ranker: Ranker) -> Candidate:
        def total(candidate: Candidate) -> float:
            logprob, words = ranker.score(candidate.text)
            return candidate.score + self.lm_weight * logprob - self.insertion_penalty * words

        return max(candidates, key=total)

    def open(self, model: WhisperModel, space: SearchSpace, folder: Path) -> Search[WhisperModel]:
        ranker = Ranker(space.lm, self.language) if space.lm else None

        def joined(chosen: Sequence[Candidate]) -> Hypothesis:
            words = tuple(word for own in chosen for word in Normaliser(keep_case=True)(own.text))
            return Hypothesis(words, caveats=(_CUT,) if len(chosen) > 1 else ())

        def recognise(features: Array) -> Hypothesis:
            windows = candidates_in(features)
            own = joined([window[0] for window in windows])
            return replace(joined([self.best(window, ranker) for window in windows]), without_lm=own) if ranker else own

        return lambda model, features, lattices: list(map(recognise, features))
