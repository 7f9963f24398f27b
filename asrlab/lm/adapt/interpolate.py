"""Linear interpolation, written out as one back-off model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.model import NgramModel, exp10, log10
from asrlab.lm.perplexity import known_tokens
from asrlab.lm.trie import Trie, union

_EM_ITERATIONS = 200
_LEAST_WEIGHT = 1e-4


def token_probabilities(models: Sequence[NgramModel], ids: Array) -> Array:
    """Return each model's probability of each token that perplexity counts, as (models, tokens)."""
    return np.stack([exp10(model.score_text(ids)[known_tokens(ids)]) for model in models])


def learn_weights(probabilities: Array) -> list[float]:
    """Return the mixture weights that make the tokens likeliest, by EM.

    None reaches zero, so no word becomes impossible.
    """
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_EM_ITERATIONS):
        weights = weights * (probabilities / np.maximum(weights @ probabilities, 1e-300)).mean(axis=1)
        weights = np.maximum(weights, _LEAST_WEIGHT)
        weights /= weights.sum()
    return [round(float(weight), 5) for weight in weights]


def on_one_vocabulary(models: Sequence[NgramModel]) -> list[NgramModel]:
    """Return the models over all their words, where each gives the probability 0 to a word that it lacks.

    A word that an earlier model spells in another case gets that spelling, unless its own model tells the two apart.
    """
    vocabulary, respelt = dict[str, None](), []
    for model in models:
        folded, cases = {word.lower(): word for word in reversed(vocabulary)}, Counter(map(str.lower, model.words))
        words = [w if w in vocabulary or cases[w.lower()] > 1 else folded.get(w.lower(), w) for w in model.words]
        respelt.append(replace(model, trie=Trie(tuple(words), model.trie.keys)).with_sentence_ends())
        vocabulary |= dict.fromkeys(words)
    return [model.over(tuple(vocabulary)) for model in respelt]


def logprobs_on(trie: Trie, places: Sequence[Array], model: NgramModel) -> Iterator[Array]:
    """Return a model's log probabilities for each order of a larger trie, backing off where it has no entry."""
    table = model.logprobs[0]
    yield table
    for n in trie.orders[1:]:
        table = table[trie.suffix(n)]
        if n <= model.order:
            backoffs = np.zeros(trie.size(n - 1), np.float32)
            backoffs[places[n - 2]] = model.backoffs[n - 2]
            table += backoffs[trie.history(n)]
            table[places[n - 1]] = model.logprobs[n - 1]
        yield table


def interpolate(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """Return the mixture of the models.

    It is exact for every n-gram that any lists; the back-off weights share out the rest.
    """
    trie, places = union([model.trie for model in models])
    tables = [np.zeros(trie.size(n)) for n in trie.orders]
    for model, rows, weight in zip(models, places, weights, strict=True):
        for total, table in zip(tables, logprobs_on(trie, rows, model), strict=True):
            total += weight / sum(weights) * exp10(table)
    return NgramModel.normalised(trie, [log10(table) for table in tables])


@dataclass(frozen=True)
class Interpolate(Method):
    weight: float | None = None  # of the adaptation text's model

    needs_counts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.weight is None or self.weight <= 1, "weight must lie from 0 to 1.")

    @property
    def is_fixed(self) -> bool:
        return self.weight is not None

    def adapt(self, material: Material) -> Adapted:
        models, weight, curves = [material.general.model, material.adapt_model], self.weight, {}
        if weight is None:
            probabilities = token_probabilities(models, material.dev_ids)
            weight = learn_weights(probabilities)[1]
            tried = sorted({0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, weight})
            curves["weight"] = [(w, float(np.exp(-np.log([1 - w, w] @ probabilities).mean()))) for w in tried]
        return Adapted(interpolate(models, [1 - weight, weight]), replace(self, weight=weight), curves)
