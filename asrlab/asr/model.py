"""What the pipeline and the adaptation schemes know of an acoustic model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from asrlab.asr.front_end import FrontEnd
from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.lexicon.model import Lexicon


class Subword(NamedTuple):
    """One unit of a word, for a search whose "words" are such units."""

    symbol: str  # as the graph builder knows it
    name: str  # as an LM over units spells it
    output: str  # as it is scored


class Units(Protocol):
    """What a model spells words in: phones, which need a lexicon file, or tokens, which do not."""

    @property
    def kind(self) -> str:
        """The value of search.unit that stands for one unit."""

    @property
    def phones(self) -> Sequence[str]:
        """The phones that a lexicon file may use. There are none if the model takes no such file."""

    def lexicon(self, words: Sequence[str]) -> Lexicon:
        """Return entries for those of the words that the units spell without a lexicon file."""

    def subwords(self, pronunciation: Sequence[str]) -> list[Subword]:
        """Return the units of one pronunciation."""


@runtime_checkable
class ScoresSentences(Protocol):
    """A model that can score another recogniser's sentences, so that the two can be combined."""

    def sentence_logprobs(self, features: Array, sentences: Sequence[Sequence[str]]) -> list[float]:
        """Return the natural log probability of each sentence, over all its alignments. This runs in a worker."""


class StepTrial(NamedTuple):
    """How held-out speech chooses the length of a gradient step."""

    share: float = 1 / 6  # of the speech, on which each length is tried
    most_seconds: float = 90
    # Whether to go on past the lowest loss, while it stays below the loss without a step. A model's loss on its own
    # hypotheses rises as soon as it corrects them, so the lowest one lies at too short a step.
    overshoots: bool = False
    least_gain: float = 0.0  # in nats for each second; below it, a step is not worth another pass
    sure_confidence: float = math.inf  # where the words' mean confidence reaches this, no step is tried


class Model(ABC):
    """An acoustic model. It is immutable: adaptation makes new ones.

    A model is pickled once for each worker. After that, only its `parameters` are sent.
    """

    family: str  # names the kind of model in messages
    front_end: FrontEnd
    files: Mapping[str, Path]  # what it was read from, by role
    option_files: tuple[Path, ...] = ()  # the other files that were read with it
    revision: str | None = None  # of a checkpoint from a hub

    # Whether it was trained on adapted speech (SAT), and so has another model for the first pass.
    is_speaker_adaptive: ClassVar[bool] = False
    # Whether every pass costs as much as the first, as it does when a network runs. Lattices then save no time.
    has_costly_passes: ClassVar[bool] = False
    step_trial: ClassVar[StepTrial] = StepTrial()
    name_without_lm: ClassVar[str] = "greedy"  # of the system that `Alternatives.without_lm` makes
    max_seconds: ClassVar[float] = math.inf  # a longer utterance is segmented, unless corpus.cut=never
    segment_seconds: ClassVar[float] = 20.0  # the longest segment that VAD makes for it
    finds_speech: ClassVar[bool] = False  # whether it passes over pauses and noise, so that its segments may span them
    longest_input: ClassVar[float] = math.inf  # in seconds; a longer utterance is segmented in any case

    @property
    @abstractmethod
    def units(self) -> Units | None:
        """What it spells words in. This is None for a model that writes text itself."""

    @property
    def precision(self) -> str | None:
        """The number format in which a network is computed."""
        return None

    @property
    def may_be_english(self) -> bool:
        """Whether nothing shows that it was trained on another language."""
        return True

    @property
    def worker_limit(self) -> float:
        """How many workers can each hold a copy of it on this machine."""
        return math.inf

    @property
    def identity(self) -> Sequence[Any]:
        """All that the unadapted model's scores and graphs depend on, for the keys of stages."""
        return self.files, self.front_end, type(self)

    @property
    @abstractmethod
    def parameters(self) -> Any:
        """What adaptation changes: arrays, or tuples and dataclasses of them."""

    @abstractmethod
    def with_parameters(self, parameters: Any) -> Self: ...

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write the parameters, with a format version, as an .npz file."""

    @abstractmethod
    def restored(self, path: Path) -> Self:
        """Return the model with the parameters that `save` wrote."""

    @abstractmethod
    def label_weights(self, hypothesis: Hypothesis, silence_weight: float, confidence_power: float) -> Array:
        """Return how much each of `hypothesis.states` counts in adaptation."""

    def check_programs(self) -> None:  # noqa: B027
        """Refuse to start if an outside program that computes this model is missing."""

    def check_features(self, features: Array) -> None:  # noqa: B027
        """Refuse features that cannot be this model's."""

    def check_words(self, words: Callable[[], Sequence[tuple[str, ...]]]) -> None:  # noqa: B027
        """Refuse or warn of pronunciations that the model has no proper units for. `words` gives the lexicon's."""
