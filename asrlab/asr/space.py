"""What a decoder searches."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lexicon.model import Lexicon, Pronunciation
from asrlab.lm.copies import original
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS
from asrlab.transcripts.keyed import read_symbols


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Either `lm`, all of whose words the lexicon has, or the `graph` folder of an existing Kaldi system.

    With neither, the decoder searches the language model of its own system.
    """

    lexicon: Lexicon
    lm: NgramModel | None = None
    graph: Path | None = None
    tuples: Array | None = None  # (count, n) word ids: if given, only these n-tuples may occur
    terms: tuple[str, ...] = ()  # as they are written, for a search that has no LM to favour them

    @classmethod
    def of(cls, lm: NgramModel, lexicon: Lexicon) -> SearchSpace:
        """Join an LM and a lexicon, leaving out the words that have no pronunciation."""
        return cls(lexicon, lm.restricted(np.array([original(word) in lexicon for word in lm.words])))

    @property
    def model(self) -> NgramModel:
        assert self.lm is not None, "Decoder.check refuses an existing graph where an LM is needed"
        return self.lm

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The words, indexed by their output label."""
        if self.graph is not None:
            return read_symbols(self.graph / "words.txt")
        return tuple(self.lexicon.entries) if self.lm is None else self.lm.words

    @property
    def may_end_midway(self) -> bool:
        """Whether a path that reaches no end may stand. It could end in a forbidden tuple, or inside a word network."""
        return self.tuples is None and (self.lm is None or not self.lm.closed.any())

    def pronunciations(self) -> dict[int, tuple[Pronunciation, ...]]:
        """Each word's pronunciations, by word id."""
        return {i: self.lexicon[original(word)] for i, word in enumerate(self.model.words) if i > EOS}

    def save(self, folder: Path) -> None:
        """Store the entries of the LM's words only, and not the graph."""
        words = self.lexicon.entries if self.lm is None else map(original, self.lm.words[EOS + 1 :])
        lexicon = self.lexicon.subset(words)
        (folder / "lexicon.json").write_text(json.dumps(lexicon.to_json()))
        if self.lm is not None:
            self.lm.save(folder / "lm.npz", with_suffixes=True)
        if self.tuples is not None:
            np.save(folder / "tuples.npy", self.tuples)
        if self.terms:
            (folder / "terms.json").write_text(json.dumps(self.terms))

    @classmethod
    def load(cls, folder: Path, graph: Path | None = None) -> SearchSpace:
        lm, tuples, terms = folder / "lm.npz", folder / "tuples.npy", folder / "terms.json"
        return cls(
            Lexicon.from_json(json.loads((folder / "lexicon.json").read_text())),
            NgramModel.load(lm) if lm.exists() else None,
            graph,
            np.load(tuples, allow_pickle=False) if tuples.exists() else None,
            tuple(json.loads(terms.read_text())) if terms.exists() else (),
        )
