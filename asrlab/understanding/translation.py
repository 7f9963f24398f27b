"""The paper's translation model: the arcs of a sentence's parse vote for the arcs of the meanings' automaton."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from asrlab.arrays import Array
from asrlab.understanding.ecgi import Automaton, infer
from asrlab.understanding.pairs import Pair, Tokens

ALPHAS = (-3.0, -1.0, -0.3, 0.0, 0.3, 0.6, 0.9)
_UNSEEN = 0.001
"""Added to each co-occurrence count, so that one unseen pair of arcs cannot veto a path."""
_TABLES = ("labels", "sources", "targets", "uses")


def _arcs(automaton: Automaton, tokens: Tokens) -> list[int]:
    """Those of the parse that read a symbol rightly."""
    return [step.arc for step in automaton.parse(tokens).steps if step.position is not None]


def _incidence(automaton: Automaton, strings: Sequence[Tokens]) -> Any:
    """(strings, arcs) sparse"""
    parses = {string: _arcs(automaton, string) for string in set(strings)}
    rows, arcs = zip(*((i, arc) for i, string in enumerate(strings) for arc in parses[string]), strict=True)
    return sparse.csr_array((np.ones(len(rows)), (rows, arcs)), shape=(len(strings), len(automaton.uses)))


@dataclass(frozen=True, eq=False)
class ArcTranslator:
    sentences: Automaton
    meanings: Automaton
    together: Any  # sparse (input arcs, output arcs): the number of pairs that use both
    output_uses: Array
    alpha: float = 0.0

    @classmethod
    def train(cls, pairs: Sequence[Pair], order: str) -> ArcTranslator:
        inputs, outputs = [pair.sentence for pair in pairs], [pair.meaning for pair in pairs]
        sentences, meanings = infer(inputs, order), infer(outputs, order)
        used = _incidence(meanings, outputs)
        return cls(sentences, meanings, (_incidence(sentences, inputs).T @ used).tocsr(), used.sum(axis=0))

    def arc_scores(self, sentence: Tokens) -> Array:
        """Equation 12: log of P(r_o)^alpha times the product of P(r_o | r_i)^(1 - alpha), normalised at each state.

        The denominators of the probabilities are the same for all output arcs, and cancel.
        """
        rows = self.together[_arcs(self.sentences, sentence)]
        evidence = np.bincount(rows.indices, np.log1p(rows.data / _UNSEEN), len(self.output_uses))
        scores = self.alpha * np.log(np.maximum(self.output_uses, 0.5)) + (1 - self.alpha) * evidence
        totals = np.full(len(self.meanings.labels), -np.inf)
        np.logaddexp.at(totals, self.meanings.sources, scores)
        return np.asarray(scores - totals[self.meanings.sources])

    def translate(self, sentence: Tokens) -> Tokens:
        return tuple(self.meanings.best_string(self.arc_scores(sentence)))

    def accuracy_by_alpha(self, held_out: Sequence[Pair]) -> dict[float, float]:
        variants = {alpha: replace(self, alpha=alpha) for alpha in ALPHAS}
        return {
            a: float(np.mean([own.translate(p.sentence) == p.meaning for p in held_out])) for a, own in variants.items()
        }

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
        return {"alpha": self.alpha, **{name: list(side.symbols) for name, side in sides.items()}}, arrays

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
        shape = len(sentences.uses), len(meanings.uses)
        together = sparse.csr_array((arrays["counts"], (arrays["rows"], arrays["columns"])), shape=shape)
        return cls(sentences, meanings, together, arrays["output_uses"], meta["alpha"])
