"""A CTC model's tokens as the units of a decoding graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Subword
from asrlab.core.arrays import Array
from asrlab.lexicon.model import Lexicon, Pronunciation, is_word
from asrlab.models.ctc.graph import SpellingOut, compile_ctc_graph
from asrlab.models.ctc.paths import greedy, with_posteriors, with_spelt_words
from asrlab.models.ctc.tokens import Tokens
from asrlab.wfst.frame_model import GraphOptions, PathEvidence
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, Pronunciations


@dataclass(frozen=True)
class TokenUnits:
    """Implements `GraphUnits` for a model that spells its words. A pronunciation lists token numbers."""

    tokens: Tokens
    kind = "character"
    phones = ()
    pause = ()

    def lexicon(self, words: Sequence[str]) -> Lexicon:
        entries = {}
        for word in filter(is_word, dict.fromkeys(words)):
            if spellings := self.tokens.spellings(word):
                entries[word] = tuple(Pronunciation(tuple(map(str, spelling))) for spelling in spellings)
        return Lexicon(entries)

    def subwords(self, pronunciation: Sequence[str]) -> list[Subword]:
        separator = self.tokens.separator
        symbols = [*pronunciation, *([] if separator is None else [str(separator)])]
        names = [self.tokens.pieces[int(symbol)].strip() or "|" for symbol in symbols]
        return list(map(Subword, symbols, names, names))

    def compile(self, grammar: Fst, pronunciations: Pronunciations, options: GraphOptions) -> Graph:
        cost = options.unknown_cost
        spelling_out = None if cost is None else SpellingOut(cost, options.spelling_weight)
        return compile_ctc_graph(self.tokens, grammar, pronunciations, spelling_out, options.tuples, options.holds_lm)

    def hypothesis(self, path: Hypothesis, evidence: PathEvidence) -> Hypothesis:
        return with_spelt_words(with_posteriors(path, self.tokens, evidence.scores), self.tokens, evidence.separators)

    def without_lm(self, scores: Array) -> Hypothesis:
        return greedy(self.tokens, scores)

    def separator_frames(self, scores: Array) -> Array:
        return np.flatnonzero(scores.argmax(axis=1) == self.tokens.separator)
