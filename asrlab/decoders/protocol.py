"""What a decoder adapter is given and what it returns."""

from __future__ import annotations

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from asrlab.acoustic.model import GmmHmm
from asrlab.arrays import Array
from asrlab.corpus.lexicon import Lexicon, Pronunciation
from asrlab.corpus.transcripts import read_symbols
from asrlab.decoders.lattice import Lattice
from asrlab.errors import require
from asrlab.lm.copies import original
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS, SPECIAL, UNK
from asrlab.notes import note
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

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("lattice", "word_pairs", "support")}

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
        return cls(**fields)


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Either `lm`, all of whose words the lexicon has, or the `graph` folder of an existing Kaldi system."""

    lexicon: Lexicon
    lm: NgramModel | None = None
    graph: Path | None = None
    tuples: Array | None = None  # (count, n) word ids: if given, only these n-tuples may occur

    @classmethod
    def of(cls, lm: NgramModel, lexicon: Lexicon) -> SearchSpace:
        """Leaves out the words that have no pronunciation."""
        return cls(lexicon, lm.restricted(np.array([original(word) in lexicon for word in lm.words])))

    @property
    def model(self) -> NgramModel:
        assert self.lm is not None, "Decoder.check refuses an existing graph where an LM is needed"
        return self.lm

    @cached_property
    def words(self) -> tuple[str, ...]:
        """By output label."""
        return self.model.words if self.graph is None else read_symbols(self.graph / "words.txt")

    def pronunciations(self) -> dict[int, tuple[Pronunciation, ...]]:
        """By word id."""
        return {i: self.lexicon[original(word)] for i, word in enumerate(self.model.words) if i > EOS}

    def save(self, folder: Path) -> None:
        """Stores the entries of the LM's words only, and not the graph."""
        words = self.lexicon.entries if self.lm is None else map(original, self.lm.words[EOS + 1 :])
        lexicon = self.lexicon.subset(words)
        (folder / "lexicon.json").write_text(json.dumps(lexicon.to_json()))
        if self.lm is not None:
            self.lm.save(folder / "lm.npz")
        if self.tuples is not None:
            np.save(folder / "tuples.npy", self.tuples)

    @classmethod
    def load(cls, folder: Path, graph: Path | None = None) -> SearchSpace:
        lm, tuples = folder / "lm.npz", folder / "tuples.npy"
        return cls(
            Lexicon.from_json(json.loads((folder / "lexicon.json").read_text())),
            NgramModel.load(lm) if lm.exists() else None,
            graph,
            np.load(tuples, allow_pickle=False) if tuples.exists() else None,
        )


class Search(Protocol):
    def __call__(self, model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
        """One hypothesis for each utterance, in order. With `lattices`, fill in `lattice` or `word_pairs`."""


@dataclass(frozen=True)
class Decoder(ABC):
    """An adapter. Its fields are its options; `prepare`, `open` and the search run in a worker subprocess."""

    timeout: float = field(default=20.0, metadata=RESOURCE, kw_only=True)  # seconds for each second of speech

    families: ClassVar[tuple[str, ...]] = ("sphinx", "htk", "kaldi")
    takes_graph: ClassVar[bool] = False
    takes_tuples: ClassVar[bool] = False
    makes_lattices: ClassVar[bool] = False
    takes_probabilities: ClassVar[bool] = True  # of pronunciations

    def __post_init__(self) -> None:
        require(self.timeout > 0, "decoder.timeout must be above 0.")

    def check(self, model: GmmHmm, graph: bool = False, tuples: bool = False) -> None:
        """Refuse what this decoder cannot do, before any work starts."""
        remedy = "Use decoder=kaldi, which takes any."
        require(model.family in self.families, f"this decoder cannot take a {model.family} model. {remedy}")
        require(self.takes_tuples or not tuples, f"this decoder cannot take an n-tuple constraint. {remedy}")
        require(
            self.takes_graph or not graph,
            "this decoder cannot search a Kaldi graph. Give it a language model: lm.path=FILE or text.general=FILE.",
        )

    def check_lexicon(self, model: GmmHmm, lexicon: Lexicon) -> None:
        """Refuse or name what this decoder cannot use of a lexicon that the user gave."""
        if not self.takes_probabilities and any(w.probability != 1 for own in lexicon.entries.values() for w in own):
            note("model.lexicon: this decoder does not use the probabilities of pronunciations; decoder=kaldi does.")

    def system_parts(self) -> Mapping[str, str]:
        """Values that its own option files give for keys such as `model.lexicon`. A key that is set comes first."""
        return {}

    def configured(self, model: GmmHmm) -> GmmHmm:
        """The model, with the front end that this decoder's own options ask for."""
        return model

    def timeout_for(self, seconds: float) -> float:
        """Loading gets as long as three seconds of speech."""
        return self.timeout * (3 + seconds)

    def version(self) -> str:
        """Of the outside programs. Raises `InputError`, with the remedy, when they cannot run."""
        return ""

    def files(self, model: GmmHmm) -> list[Path]:
        """Other files whose contents the results depend on."""
        return []

    def graph_options(self) -> Any:
        """The options that `prepare` depends on."""
        return None

    @abstractmethod
    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        """Write whatever stays the same for every adapted model."""

    @abstractmethod
    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> Search:
        """Load what `prepare` wrote."""


def word_spans(starts: Array, silent: Array) -> tuple[tuple[int, int], ...]:
    """From each word's first frame: a word lasts until the next, less the silent frames before that."""
    spans = []
    for start, limit in zip(starts.tolist(), [*starts[1:].tolist(), len(silent)], strict=False):
        spoken = np.flatnonzero(~silent[start:limit])
        spans.append((start, start + int(spoken[-1]) + 1 if len(spoken) else limit))
    return tuple(spans)


def aligned_hypothesis(model: GmmHmm, words: Sequence[str], states: Array, starts_word: Array) -> Hypothesis:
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
