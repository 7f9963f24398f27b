"""The paper's translation model: the arcs of a sentence's parse vote for the arcs of the meanings' automaton."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from asrlab.core.arrays import Array
from asrlab.understanding.ecgi import Automaton, infer
from asrlab.understanding.pairs import Pair, Tokens
from asrlab.understanding.terms import flattened, numbered

ALPHAS, KAPPAS = (-1.0, 0.0, 0.5, 0.7, 0.8, 0.9), (0.0, 0.6, 0.8, 1.0, 1.2, 1.5)
_UNSEEN = 1e-12
"""Added to each co-occurrence count, so that one unseen pair of arcs cannot veto a path."""
_FORBIDDEN = -1e6
_TABLES = ("labels", "sources", "targets", "uses")


def _arcs(automaton: Automaton, tokens: Tokens, words: bool = False) -> list[int]:
    """Return the arcs of the parse that read a symbol rightly.

    With `words`, each known symbol counts as a further arc.
    """
    arcs = [step.arc for step in automaton.parse(tokens).steps if step.position is not None]
    known = sorted({automaton.symbols[token] for token in tokens if words and token in automaton.symbols})
    return [*arcs, *(len(automaton.uses) + symbol for symbol in known)]


def _voters(automaton: Automaton, words: bool) -> int:
    return len(automaton.uses) + (len(automaton.symbols) if words else 0)


def _incidence(automaton: Automaton, strings: Sequence[Tokens], words: bool = False) -> Any:
    """Return a sparse (strings, arcs) matrix of the arcs that each string uses."""
    parses = {string: _arcs(automaton, string, words) for string in set(strings)}
    rows, arcs = zip(*((i, arc) for i, string in enumerate(strings) for arc in parses[string]), strict=True)
    return sparse.csr_array((np.ones(len(rows)), (rows, arcs)), shape=(len(strings), _voters(automaton, words)))


@dataclass(frozen=True, eq=False)
class ArcTranslator:
    sentences: Automaton
    meanings: Automaton
    together: Any  # sparse (input arcs, output arcs): the number of pairs that use both
    output_uses: Array
    alpha: float = 0.0
    kappa: float = 0.0
    restrict: bool = False  # to class members that the sentence has
    word_votes: bool = False

    @classmethod
    def train(
        cls, pairs: Sequence[Pair], order: str, deletion: float = 1.0, flatten: bool = False, word_votes: bool = False
    ) -> ArcTranslator:
        inputs = [pair.sentence for pair in pairs]
        outputs = [flattened(pair.meaning) if flatten else pair.meaning for pair in pairs]
        sentences, meanings = infer(inputs, order, deletion), infer(outputs, order, deletion)
        used = _incidence(meanings, outputs)
        together = (_incidence(sentences, inputs, word_votes).T @ used).tocsr()
        return cls(sentences, meanings, together, used.sum(axis=0), word_votes=word_votes)

    @cached_property
    def _members(self) -> list[set[str]]:
        return [numbered([symbol]) for symbol in self.meanings.symbols]

    def _lacking(self, sentence: Tokens) -> Array:
        """Return a mask of the output arcs that would put out a class member that the sentence lacks."""
        present = numbered(sentence)
        lacks = np.array([self.restrict and not member <= present for member in self._members])
        return np.asarray(lacks[self.meanings.labels[self.meanings.targets]])

    def _best(self, scores: Array, lacking: Array) -> Tokens:
        return tuple(" ".join(self.meanings.best_string(scores + _FORBIDDEN * lacking)).split())

    def _evidence(self, sentence: Tokens) -> tuple[Array, int]:
        """Return the sum of log P(r_o | r_i) over the sentence's arcs, and their number.

        The denominators of all probabilities are the same for every output arc, and cancel.
        """
        rows = self.together[_arcs(self.sentences, sentence, self.word_votes)]
        return np.bincount(rows.indices, np.log1p(rows.data / _UNSEEN), len(self.output_uses)), rows.shape[0]

    def _scores(self, evidence: Array, arcs: int, alpha: float, kappa: float) -> Array:
        prior = np.log(np.maximum(self.output_uses, 0.5))
        scores = alpha * prior + (1 - alpha) * (evidence - kappa * arcs * prior)
        totals = np.full(len(self.meanings.labels), -np.inf)
        np.logaddexp.at(totals, self.meanings.sources, scores)
        return np.asarray(scores - totals[self.meanings.sources])

    def arc_scores(self, sentence: Tokens) -> Array:
        """Log of P(r_o)^alpha times the product of (P(r_o | r_i) / P(r_o)^kappa)^(1 - alpha), normalised by state.

        Kappa 0 is the paper's equation 12. There every input arc votes for the common output arcs once more.
        """
        return self._scores(*self._evidence(sentence), self.alpha, self.kappa)

    def translate(self, sentence: Tokens) -> Tokens:
        return self._best(self.arc_scores(sentence), self._lacking(sentence))

    def accuracies(
        self, held_out: Sequence[Pair], settings: Iterable[tuple[float, float]]
    ) -> list[tuple[float, float, float]]:
        """Return (alpha, kappa, share of exact meanings) for each (alpha, kappa)."""
        cases = [(self._evidence(pair.sentence), self._lacking(pair.sentence), pair.meaning) for pair in held_out]

        def accuracy(alpha: float, kappa: float) -> float:
            is_right = (
                self._best(self._scores(*evidence, alpha, kappa), lacking) == wanted
                for evidence, lacking, wanted in cases
            )
            return sum(is_right) / len(cases)

        return [(*setting, accuracy(*setting)) for setting in settings]

    def covers(self, sentence: Tokens) -> bool:
        return self.sentences.parse(sentence).errors == 0

    def sizes(self) -> dict[str, int]:
        sides = {"": self.sentences, "output_": self.meanings}
        return {
            f"{p}{k}": len(v) for p, side in sides.items() for k, v in (("states", side.labels), ("arcs", side.uses))
        }

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        sides = {"sentences": self.sentences, "meanings": self.meanings}
        arrays = {f"{name}_{table}": getattr(side, table) for name, side in sides.items() for table in _TABLES}
        pairs = self.together.tocoo()
        arrays |= {"rows": pairs.row, "columns": pairs.col, "counts": pairs.data, "output_uses": self.output_uses}
        return {
            "alpha": self.alpha,
            "kappa": self.kappa,
            "restrict": self.restrict,
            "word_votes": self.word_votes,
            **{name: list(side.symbols) for name, side in sides.items()},
        }, arrays

    @classmethod
    def from_parts(cls, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> ArcTranslator:
        sentences, meanings = (
            Automaton(
                {symbol: i for i, symbol in enumerate(meta[name])}, *(arrays[f"{name}_{table}"] for table in _TABLES)
            )
            for name in ("sentences", "meanings")
        )
        for side in (sentences, meanings):  # the compiled loops trust these
            ends = np.stack([side.sources, side.targets])
            if not 0 <= ends.min() <= ends.max() < len(side.labels) or len(side.uses) != ends.shape[1]:
                raise ValueError("an arc leads to no state")
        word_votes = meta.get("word_votes", False)
        shape = _voters(sentences, word_votes), len(meanings.uses)
        together = sparse.csr_array((arrays["counts"], (arrays["rows"], arrays["columns"])), shape=shape)
        options = meta["alpha"], meta["kappa"], meta.get("restrict", False), word_votes
        return cls(sentences, meanings, together, arrays["output_uses"], *options)
