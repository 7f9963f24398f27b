"""How a recogniser's words are spelt for scoring, and pronounced for alignment."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.recogniser import Recogniser
from asrlab.asr.space import SearchSpace
from asrlab.lexicon.model import Lexicon, Pronunciations, SpokenLexicon, is_word
from asrlab.lm.copies import original
from asrlab.lm.model import NgramModel
from asrlab.pipeline.assemble.spaces import load_lexicon
from asrlab.text.terms import TermList


class WordForms:
    """Loads a recogniser's lexicons when they are first needed."""

    def __init__(self, recogniser: Recogniser) -> None:
        self._recogniser, self.frame_seconds = recogniser, recogniser.model.front_end.frame_seconds
        self.terms = TermList(recogniser.terms, recogniser.normaliser)

    @cached_property
    def space(self) -> SearchSpace:
        return self._recogniser.load_space()

    @cached_property
    def _full_lexicon(self) -> Lexicon | None:
        return load_lexicon(self._recogniser.lexicon) if self._recogniser.lexicon else None

    @cached_property
    def _by_output(self) -> SpokenLexicon | None:
        return SpokenLexicon(self._full_lexicon, self._recogniser.normaliser) if self._full_lexicon else None

    def scored(self, hypothesis: Hypothesis) -> list[list[str]]:
        """Return the scored words for each decoded word: its output form, normalised. "$2" gives two words."""
        outputs = hypothesis.outputs or [self.space.lexicon.output(original(word)) for word in hypothesis.words]
        return self._recogniser.normaliser.by_word(outputs)

    def written(self, hypothesis: Hypothesis) -> list[list[str]]:
        """Return what a reader should see for each decoded word. Only a model that writes text has more to show."""
        if self._recogniser.model.units is None:
            return [[word] for word in hypothesis.words]
        return self.scored(hypothesis)

    @cached_property
    def language_model(self) -> NgramModel:
        """The LM that is searched, or else the one that rescores."""
        return self.space.lm or self._recogniser.load_rescoring_lm() or self.space.model

    @property
    def has_vocabulary(self) -> bool:
        return self._recogniser.model.units is not None

    @cached_property
    def vocabulary(self) -> set[str]:
        """The scored words that the search space holds."""
        lexicon, outputs = self.space.lexicon, list[str]()
        for word in map(original, self.space.words):
            outputs += lexicon.outputs_of(word) if word in lexicon else [word]
        return {word for output in outputs for word in self._recogniser.normaliser(output)}

    def pronounce(self, words: Sequence[str]) -> list[tuple[str, Pronunciations]] | None:
        """Return the lexicon entries for a decoder's words or a transcript's, or None if a word has none."""
        words, units = [word for word in words if is_word(word)], self._recogniser.model.units
        if units is None:
            return [(word, ()) for word in words]
        lexicon = self.space.lexicon
        if not all(original(word) in lexicon for word in words):
            lexicon = self._full_lexicon or units.lexicon([original(word) for word in words])
        if all(original(word) in lexicon for word in words):
            return [(word, lexicon[original(word)]) for word in words]
        return self._by_output.pronounce(words) if self._by_output else None
