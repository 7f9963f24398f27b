"""What the pipeline holds in place of an outside recogniser's acoustic model and features."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.lists.sentences import FRAME_SECONDS
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.audio.source import Audio
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.core.files import create

_FORMAT = 1


@dataclass(frozen=True)
class Clip:
    """An utterance whose audio a worker reads only when it is recognised. It stands where features would."""

    id: str
    recording: str | None  # the name of its audio file, if that file holds nothing else
    audio: Audio | None
    frames: int
    content_hash: str

    def __len__(self) -> int:
        return self.frames

    @property
    def shape(self) -> tuple[int, int]:
        return self.frames, 0


@dataclass(frozen=True)
class NoFeatures:
    """Implements `FrontEnd` for a recogniser that computes its own features."""

    sample_rate: int
    frame_seconds: float = FRAME_SECONDS

    def cepstra(self, samples: Array) -> Array:
        raise InputError("an outside recogniser has no features to learn from or to align. Use one of asrlab's models.")

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        return list(cepstra)


class CachedSentences(NamedTuple):
    """What a speaker was recognised to say, and the share of the LM that its bigrams get."""

    share: float = 0.0
    counts: tuple[tuple[str, float], ...] = ()  # by sentence


@dataclass(frozen=True, eq=False)
class ListModel(Model):
    """The recogniser itself cannot be changed, so all that is adapted is the LM which rescores its lists."""

    front_end: NoFeatures
    language: str | None
    cache: CachedSentences = field(default_factory=CachedSentences)
    files: Mapping[str, Path] = field(default_factory=dict)
    family: str = "outside"

    name_without_lm: ClassVar[str] = "no_lm"
    segment_seconds: ClassVar[float] = 28

    @property
    def units(self) -> None:
        return None

    @property
    def parameters(self) -> CachedSentences:
        return self.cache

    def with_parameters(self, parameters: CachedSentences) -> Self:
        return replace(self, cache=parameters)

    def save(self, path: Path) -> None:
        sentences = np.frombuffer("".join(f"{text}\n" for text, _ in self.cache.counts).encode(), np.uint8)
        counts = [count for _, count in self.cache.counts]
        with create(path) as file:
            np.savez(file, format=_FORMAT, share=self.cache.share, sentences=sentences, counts=counts)

    def restored(self, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as stored:
            require(stored["format"] == _FORMAT, f"{path}: was written by a later asrlab. Upgrade asrlab.")
            counts = zip(stored["sentences"].tobytes().decode().split("\n"), stored["counts"].tolist(), strict=False)
            return self.with_parameters(CachedSentences(float(stored["share"]), tuple(counts)))

    def label_weights(self, hypothesis: Hypothesis, silence_weight: float, confidence_power: float) -> Array:
        return np.ones(len(hypothesis.states))


@dataclass(frozen=True)
class ListSource(ModelSource):
    """An outside recogniser makes this from its own options, and takes only the default LM from `model=`."""

    sample_rate: int = 16000
    language: str | None = None
    lm: Path | None = None

    uses_bundled_english: ClassVar[bool] = True

    def load(self) -> ListModel:
        return ListModel(NoFeatures(self.sample_rate), self.language)

    def export(self, model: Model, folder: Path) -> str:
        raise InputError("asrlab does not change an outside recogniser, so there is no model to export.")

    def group_defaults(self) -> Mapping[str, str]:
        return {"estimator": "cache", "adapt": "lists"}

    def default_lm(self) -> Path | None:
        return self.lm
