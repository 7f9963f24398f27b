"""The strongest combination: co-occurrence, unigram rescaling and interpolation together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lm.adapt.cooccurrence import Cooccurrence
from asrlab.lm.adapt.emphasis import emphasis_counts, emphasis_weights
from asrlab.lm.adapt.interpolate import interpolate, learn_weights, token_probabilities
from asrlab.lm.adapt.merge import omega_weight
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import tune_counts
from asrlab.lm.estimate.marginals import marginals
from asrlab.lm.model import NgramModel, exp10, log10
from asrlab.lm.text import BOS, UNK, Text

_BETAS = (0.2, 0.35, 0.5, 0.7)
_PSEUDO_COUNT = 0.5


def rescaled(model: NgramModel, factors: Array) -> NgramModel:
    """Return P(w | h) factor(w), normalised for each history. The result is again exactly a back-off model."""
    trie = model.trie
    scaled = [exp10(table) * factors[trie.word(n)] for n, table in zip(trie.orders, model.logprobs, strict=True)]
    totals, backoffs = [scaled[0].sum(keepdims=True)], []
    for n in trie.orders[1:]:
        weight, below = exp10(model.backoffs[n - 2]), totals[-1][trie.suffix(n - 1)]
        listed, listed_below = (
            np.bincount(trie.history(n), t, trie.size(n - 1)) for t in (scaled[n - 1], scaled[n - 2][trie.suffix(n)])
        )
        totals.append(np.maximum(listed + weight * np.maximum(below - listed_below, 0), 1e-300))
        backoffs.append(log10(weight * below / totals[-1]))
    logprobs = (
        log10(table / total[trie.history(n)]) for n, table, total in zip(trie.orders, scaled, totals, strict=True)
    )
    return NgramModel(trie, tuple(logprobs), tuple(backoffs))


def _surprise(model: NgramModel, text: Text) -> Array:
    """Return how much more often the text has each word than the model expects."""
    ratios: Array = (text.frequencies + _PSEUDO_COUNT) / (marginals(model, 2)[0] * len(text.ids) + _PSEUDO_COUNT)
    ratios[[UNK, BOS]] = 1  # the vocabulary holds every word of the text, so its lack of <unk> says nothing
    return ratios


@dataclass(frozen=True)
class Best(Method):
    """Mixes a rescaled general model, the general model, the adaptation text's, and the co-occurrence model.

    The model that is rescaled is that of the general text under co-occurrence weights, where there is such a text.
    With stock phrases, one model that merges and emphasises them takes the place of co-occurrence.
    """

    omega: float | None = None
    alpha: float | None = None
    lam: float | None = None
    beta: float | None = None  # the power of the rescaling factors
    weights: list[float] = field(default_factory=list)
    gamma: float | None = None
    floor: float | None = None

    needs_counts: ClassVar[bool] = False

    def adapt(self, material: Material) -> Adapted:
        general, fixed = material.general.model, self
        others = [general, material.adapt_model]
        if material.general.text is not None and material.grammar is not None:
            model, best, _ = tune_counts(
                material,
                [*emphasis_counts(material), material.adapt_discounted],
                emphasis_weights(self.gamma, self.floor) | {"omega": omega_weight(self.omega)._replace(start=10)},
                lambda w: (1, w["gamma"] - 1, w["floor"], w["omega"]),
            )
            fixed = replace(self, gamma=best["gamma"], floor=best["floor"], omega=best["omega"])
            others.append(model)
        elif material.general.text is not None:
            joint = material.run(Cooccurrence(self.omega, self.alpha, self.lam))
            tuned = joint.fixed
            assert isinstance(tuned, Cooccurrence)
            fixed = replace(self, omega=tuned.omega, alpha=tuned.alpha, lam=tuned.lam)
            others.append(joint.model)
            general = replace(tuned, omega=1.0, lam=0.0).adapt(material).model
        require(len(self.weights) in (0, len(others) + 1), f"weights takes {len(others) + 1} numbers, or none.")
        require(
            not self.weights or min(self.weights) >= 0 < sum(self.weights), "weights must not be negative, or all 0."
        )
        surprise, ids = _surprise(general, material.adapt), material.dev_ids
        excerpt, known = general.subset(general.trie.needed_for(ids)), token_probabilities(others, ids)
        trials = {}
        for beta in _BETAS if self.beta is None else (self.beta,):
            probabilities = np.vstack([token_probabilities([rescaled(excerpt, surprise**beta)], ids), known])
            weights = self.weights or learn_weights(probabilities)
            trials[beta] = float(np.exp(-np.log(weights @ probabilities).mean())), weights
        beta = min(trials, key=lambda value: trials[value][0])
        curves = {"beta": [(value, trial[0]) for value, trial in trials.items()]} if self.beta is None else {}
        model = interpolate([rescaled(general, surprise**beta), *others], trials[beta][1])
        return Adapted(model, replace(fixed, beta=beta, weights=trials[beta][1]), curves)
