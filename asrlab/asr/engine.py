"""What a decoder adapter is given and what it returns."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from asrlab.asr.model import AcousticModel
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.lexicon.model import Lexicon
from asrlab.lm.model import NgramModel
from asrlab.lm.text import SPECIAL, UNK
from asrlab.wfst.lattice import Lattice
from asrlab.workspace.hashing import RESOURCE


@dataclass(frozen=True)
class Hypothesis:
    """What a decoder does not give stays empty."""

    words: tuple[str, ...] = ()
    states: tuple[int, ...] = ()  # the state at each frame; -1 where it is not known
    spans: tuple[tuple[int, int], ...] = ()  # each word's first frame, and the frame after its last
    confidences: tuple[float, ...] = ()  # one for each word
    failure: str | None = None
    seconds: float = field(default=0.0, compare=False)  # processor time of the search
    effort: int | None = None  # state likelihoods that the search looked up
    lattice: Lattice | None = field(default=None, compare=False)
    word_pairs: Array | None = field(default=None, compare=False)  # (count, 2) ids adjacent in a word lattice
    caveats: tuple[str, ...] = ()  # what was irregular; each continues "3 of 20 utterances"
    outputs: tuple[str, ...] = ()  # what each word prints, where that depends on its pronunciation
    support: Array | None = field(default=None, compare=False)  # (frames,) confidence, until the words have spans
    without_lm: Hypothesis | None = None  # a neural model's own best words
    scoring_seconds: float = field(default=0.0, compare=False)  # of `seconds`, on the likelihoods
    retry_seconds: float = field(default=0.0, compare=False)  # of `seconds`, after a first search found no path
    rivals: tuple[Hypothesis, ...] = ()  # the N best sentences, its own first, where they are asked for
    posterior: float | None = None  # a rival's share among them
    variants: tuple[Hypothesis, ...] = ()  # at each weight and penalty that tuning may choose, its own first
    weights: tuple[float, ...] = ()  # a variant's LM weight and insertion penalty

    def to_json(self) -> dict[str, Any]:
        stored = {name: value for name, value in vars(self).items() if name not in ("lattice", "word_pairs", "support")}
        lists = {name: [own.to_json() for own in getattr(self, name)] for name in ("rivals", "variants")}
        return stored | lists | {"without_lm": self.without_lm and self.without_lm.to_json()}

    def at(self, weights: Sequence[float]) -> Hypothesis:
        """With the words that this LM weight and penalty give."""
        variant = next((own for own in self.variants if own.weights == tuple(weights)), None)
        if variant is None:
            return self
        told = {name: getattr(variant, name) for name in ("words", "spans", "confidences", "outputs")}
        return replace(self, **told)

    def with_caveat(self, caveat: str) -> Hypothesis:
        return replace(self, caveats=(*self.caveats, caveat))

    def with_support(self, support: Array) -> Hypothesis:
        """A word's confidence is the mean over its frames."""
        if self.words and not self.spans:
            return replace(self, support=support)
        confidences = tuple(round(min(float(support[start:end].mean()), 1), 4) for start, end in self.spans)
        return replace(self, confidences=confidences, support=None)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Hypothesis:
        fields: dict[str, Any] = {k: tuple(value) if isinstance(value, list) else value for k, value in stored.items()}
        fields["spans"] = tuple(map(tuple, fields["spans"]))
        if fields.get("without_lm"):
            fields["without_lm"] = cls.from_json(fields["without_lm"])
        for name in ("rivals", "variants"):
            fields[name] = tuple(map(cls.from_json, fields.get(name, ())))
        return cls(**fields)


Model = TypeVar("Model", bound=AcousticModel)
Search = Callable[[Model, Sequence[Array], bool], list[Hypothesis]]
"""One hypothesis for each utterance, in order. With the flag set, it fills in `lattice` or `word_pairs`."""


@dataclass(frozen=True)
class Decoder(ABC, Generic[Model]):
    """An adapter. Its fields are its options; `prepare`, `open` and the search run in a worker subprocess."""

    timeout: float = field(default=20.0, metadata=RESOURCE, kw_only=True)  # seconds for each second of speech

    families: ClassVar[tuple[str, ...] | None] = ("sphinx", "htk", "kaldi")  # None takes any
    takes_graph: ClassVar[bool] = False
    takes_tuples: ClassVar[bool] = False
    makes_lattices: ClassVar[bool] = False
    rescores: ClassVar[bool] = False  # it has its own model and words, and takes an LM only to rank them
    without_lm: ClassVar[str] = "greedy"  # the name of the system that `Hypothesis.without_lm` makes
    searches_lattices: ClassVar[bool] = False  # so later passes are searched just as the first was
    takes_whole_lm: ClassVar[bool] = False  # its search is no dearer with an LM that is not pruned
    takes_probabilities: ClassVar[bool] = True  # of pronunciations
    has_own_lm: ClassVar[bool] = False  # it reads its system's LM itself, unless that is replaced or adapted
    kept_files: ClassVar[tuple[str, ...]] = ()  # of those that `prepare` writes, the ones that `export` needs
    takes_new_words: ClassVar[bool] = True  # that the model's own files lack
    longest_seconds: ClassVar[float] = math.inf  # a longer utterance is cut at pauses

    def __post_init__(self) -> None:
        require(self.timeout > 0, "decoder.timeout must be above 0.")

    def check(self, model: AcousticModel, graph: bool = False, tuples: bool = False) -> None:
        """Refuse what this decoder cannot do, before any work starts."""
        remedy = "Use decoder=kaldi, which takes any."
        require(
            self.families is None or model.family in self.families,
            f"this decoder cannot take a {model.family} model. {remedy}",
        )
        require(self.takes_tuples or not tuples, f"this decoder cannot take an n-tuple constraint. {remedy}")
        require(
            self.takes_graph or not graph,
            "this decoder cannot search a Kaldi graph. Give it a language model: lm.path=FILE or text.general=FILE.",
        )

    def check_lexicon(self, model: Model, lexicon: Lexicon) -> None:
        """Refuse or name what this decoder cannot use of a lexicon that the user gave."""
        if not self.takes_probabilities and any(w.probability != 1 for own in lexicon.entries.values() for w in own):
            note("model.lexicon: this decoder does not use the probabilities of pronunciations; decoder=kaldi does.")

    def own_model(self) -> AcousticModel | None:
        """An outside recogniser brings its own, which cannot be adapted."""
        return None

    def system_parts(self) -> Mapping[str, str]:
        """Values that its own option files give for keys such as `model.lexicon`. A key that is set comes first."""
        return {}

    def configured(self, model: Model) -> Model:
        """The model, with the front end that this decoder's own options ask for."""
        return model

    def export(self, model: Model, kept: Path, folder: Path) -> str:
        """Add to an exported model what makes it a whole system. Returns what the user must know to use it."""
        return ""

    def timeout_for(self, seconds: float) -> float:
        """Loading gets as long as three seconds of speech."""
        return self.timeout * (3 + seconds)

    def version(self) -> str:
        """Of the outside programs. Raises `InputError`, with the remedy, when they cannot run."""
        return ""

    def files(self, model: Model) -> list[Path]:
        """Other files whose contents the results depend on."""
        return []

    def graph_options(self) -> Any:
        """The options that `prepare` depends on."""
        return None

    @abstractmethod
    def prepare(self, model: Model, space: SearchSpace, folder: Path) -> None:
        """Write whatever stays the same for every adapted model."""

    @abstractmethod
    def open(self, model: Model, space: SearchSpace, folder: Path) -> Search[Model]:
        """Load what `prepare` wrote."""


def word_spans(starts: Array, silent: Array) -> tuple[tuple[int, int], ...]:
    """From each word's first frame: a word lasts until the next, less the silent frames before that."""
    spans = []
    for start, limit in zip(starts.tolist(), [*starts[1:].tolist(), len(silent)], strict=False):
        spoken = np.flatnonzero(~silent[start:limit])
        spans.append((start, start + int(spoken[-1]) + 1 if len(spoken) else limit))
    return tuple(spans)


def aligned_hypothesis(model: AcousticModel, words: Sequence[str], states: Array, starts_word: Array) -> Hypothesis:
    """From each frame's state, and whether that state is the first of a word."""
    entered = np.append(True, (states[1:] != states[:-1]) | ~starts_word[:-1])
    starts = np.flatnonzero(starts_word & entered)
    spans = word_spans(starts, model.silent[states]) if len(starts) == len(words) else ()
    return Hypothesis(tuple(words), tuple(states.tolist()), spans)


def numbered_words(lm: NgramModel) -> list[str]:
    """Spellings that any decoder's files can hold."""
    return [*SPECIAL, *(f"w{i}" for i in range(len(SPECIAL), len(lm.words)))]


def word_number(spelling: str) -> int:
    """The id behind one of `numbered_words`. A filler, such as a pause, gets that of `<unk>`."""
    numbered = re.match(r"w(\d+)", spelling)
    return int(numbered[1]) if numbered else SPECIAL.index(spelling) if spelling in SPECIAL else UNK
