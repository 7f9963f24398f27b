"""A word network's own copies of words, spelt `@word@node`, and text probabilities under a model that has them."""

from __future__ import annotations

import re

import numpy as np

from asrlab.core.arrays import Array, offsets_of, ranges
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS, ids_in

_COPY = re.compile(r"@(.+)@\d+")


def copy_of(word: str, node: int) -> str:
    return f"@{word}@{node}"


def original(word: str) -> str:
    """Return the word that a copy stands for; any other word is itself."""
    match = _COPY.fullmatch(word) if word[:1] == "@" else None
    return match[1] if match else word


def has_copies(model: NgramModel) -> bool:
    return original(model.words[-1]) != model.words[-1]


def score_with_copies(model: NgramModel, ids: Array) -> Array:
    """Score a text as `NgramModel.score_text` does, summing over all spellings of a sentence with words or their
    copies.
    """
    spoken = ids_in(model.words, map(original, model.words))
    spellings, first = np.argsort(spoken, kind="stable"), offsets_of(np.bincount(spoken, minlength=len(spoken)))
    scores = np.zeros(len(ids))
    # One row for each live path: where it stands in the text, its last words, and its share of its sentence's mass.
    position = np.flatnonzero(ids == BOS)
    history, share = np.full((len(position), 1), BOS, np.int64), np.ones(len(position))
    while len(position):
        word = ids[position + 1]
        choices = first[word + 1] - first[word]
        parent = np.repeat(np.arange(len(position)), choices)
        grams = np.column_stack([history[parent], spellings[ranges(first[word], choices)]])
        step = model.score(grams)
        possible = (step > IMPOSSIBLE / 2) | (grams[:, -1] == word[parent])
        paths = np.column_stack([position[parent] + 1, grams[:, -max(model.order - 1, 1) :]])[possible]
        paths, merged = np.unique(paths, axis=0, return_inverse=True)
        mass = np.bincount(merged.ravel(), (share[parent] * 10**step)[possible])
        places, owner = np.unique(paths[:, 0], return_inverse=True)
        totals = np.bincount(owner, mass)
        scores[places] = np.log10(totals)
        going_on = (ids[paths[:, 0]] != EOS) & (mass > 1e-30 * totals[owner])
        position, history, share = paths[going_on, 0], paths[going_on, 1:], (mass / totals[owner])[going_on]
    return scores
