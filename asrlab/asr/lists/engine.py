"""The one adapter between the pipeline and any recogniser that gives lists of sentences."""

from __future__ import annotations

import itertools
import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from asrlab.asr.engine import Decoded, Engine, LmUse, Search
from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lists.lattice import SentenceList
from asrlab.asr.lists.model import Clip, ListModel, ListSource
from asrlab.asr.lists.sentences import NBest, Sentence, SpeechSegment, as_hypothesis
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.asr.space import SearchSpace
from asrlab.audio.read import read_audio
from asrlab.core.errors import RunError, require
from asrlab.lexicon.model import Pronunciations

_WEIGHTS, _PENALTIES = (0.5, 0.7, 1.0, 1.4, 2.0), (-2.0, -1.0, 0.0, 1.0, 2.0)


def usual_grid(weight: float = 1.0) -> tuple[Weights, ...]:
    """Return the settings that tuning tries around a weight, starting with that weight and no penalty."""
    grid = (Weights(round(weight * factor, 3), penalty) for factor, penalty in itertools.product(_WEIGHTS, _PENALTIES))
    return tuple(dict.fromkeys([Weights(weight, 0.0), *grid]))


@dataclass(frozen=True)
class ListEngine(Engine):
    """A decoder that gives whole sentences, among which an LM may choose again."""

    _: KW_ONLY
    language: str | None = None
    scale: float | None = None  # of the LM's log probabilities against the scores; None finds it from the lists
    lm_weight: float = 1.0  # it and the penalty are multiplied by the scale
    insertion_penalty: float = 0.0

    sample_rate: ClassVar[int] = 16000
    lm_use: ClassVar[LmUse] = LmUse.RESCORED_ONLY
    makes_lattices: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lm_weight >= 0, "decoder.lm_weight must not be negative.")
        require(self.scale is None or self.scale > 0, "decoder.scale must be above 0.")

    @abstractmethod
    def lists(self, clips: Sequence[Clip]) -> Sequence[NBest | Hypothesis]:
        """Return each clip's sentences, or a hypothesis that says why it has none."""

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        require(not tuples, "an outside recogniser cannot take an n-tuple constraint. Use decoder=kaldi.")

    def model_source(self, configured: ModelSource) -> ListSource:
        return ListSource(sample_rate=self.sample_rate, language=self.language, lm=configured.default_lm())

    @property
    def spoken_language(self) -> str | None:
        return self.language

    def lattice_weights(self, model: Model) -> Weights:
        return Weights(self.lm_weight, self.insertion_penalty)

    def for_lattices(self, model: Model, may_share: bool) -> Self:
        """Return the options without those of rescoring, since the lists serve any."""
        return replace(self, scale=None, lm_weight=1.0, insertion_penalty=0.0)

    def tuning_weights(self, model: Model) -> tuple[Weights, ...]:
        """Return the weights to try. Weights other than the default are the user's choice, and are not tuned."""
        return usual_grid() if self.lattice_weights(model) == (1.0, 0.0) else ()

    def load(self, model: Model, space: SearchSpace, folder: Path) -> Search:
        return _ListSearch(self)


@dataclass(frozen=True)
class _ListSearch:
    """Implements `Search`."""

    engine: ListEngine

    def decode(self, model: ListModel, features: Sequence[Any], keep_lattices: bool) -> list[Decoded]:
        began, lists = time.process_time(), self.engine.lists(features)
        seconds, results = (time.process_time() - began) / len(features), []
        for found in lists:
            if isinstance(found, Hypothesis):
                results.append(Decoded(found))
            else:
                lattice = replace(SentenceList.of(found), language=model.language, cache=model.cache)
                results.append(Decoded(lattice.best(Weights(0, 0)).with_cost(seconds=seconds), lattice))
        return results

    def read_lattice(self, path: Path, model: ListModel, features: Any, is_same_model: bool) -> SentenceList:
        return replace(SentenceList.load(path), language=model.language, cache=model.cache)

    def align(
        self, model: ListModel, features: Any, words: Sequence[str], pronunciations: Sequence[Pronunciations]
    ) -> Hypothesis:
        return as_hypothesis(Sentence(" ".join(words)))


@dataclass(frozen=True)
class SpeechRecogniser(ListEngine):
    """Anything that turns audio into words. Its fields are its options, and `recognise` runs in a lasting worker.

    A subclass may set `sample_rate` and `max_seconds`. Its results are cached by its options, its code and `version`.
    """

    @abstractmethod
    def recognise(self, segments: Sequence[SpeechSegment]) -> Sequence[NBest | str]:
        """Return each segment's text, or its sentences with the best first. None may depend on another segment."""

    def _segment(self, clip: Clip) -> SpeechSegment:
        assert clip.audio is not None
        samples = read_audio(clip.audio, self.sample_rate) / 32768
        return SpeechSegment(clip.id, samples, self.sample_rate, self.language)

    def lists(self, clips: Sequence[Clip]) -> list[NBest]:
        found = list(self.recognise(list(map(self._segment, clips))))
        lists = [[Sentence(each)] if isinstance(each, str) else each for each in found]
        are_lists = all(isinstance(each, list) and all(isinstance(s, Sentence) for s in each) for each in lists)
        if len(lists) != len(clips) or not are_lists:
            raise RunError(f"{type(self).__name__} must give a text or a list of `Sentence` for each segment.")
        return lists
