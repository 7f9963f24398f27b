"""Perplexity, with and without unknown words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError
from asrlab.lm.copies import has_copies, score_with_copies
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS, UNK, Text
from asrlab.text.normalise import fold

_LEAST_WORDS = 8
_SAMPLE_WORDS = 10_000
_REVERSED_RATIO = 2
_LOWEST_LOGPROB = -8


@dataclass(frozen=True)
class Perplexity:
    perplexity: float  # counts </s> and leaves unknown words out
    adjusted_perplexity: float | None  # None when the text has unknown words and the model has no <unk>
    words: int
    oov: int


def known_tokens(ids: Array) -> Array:
    """Return the tokens that perplexity counts."""
    return np.asarray(ids > BOS)


def cross_entropy(model: NgramModel, ids: Array) -> float:
    """Return log10 perplexity of a text in the model's vocabulary."""
    scores = score_with_copies(model, ids) if has_copies(model) else model.score_text(ids)
    return float(-scores[known_tokens(ids)].mean())


def _scored(model: NgramModel, text: Text) -> tuple[Text, Array, Array, Array]:
    """Return the text as the model spells it, and each token's id, its score and whether it counts."""
    if text.written is not None:
        text = text.written.text(model.likeliest_first)
    ids = model.ids_of(text.words)[text.ids]
    scores = score_with_copies(model, ids) if has_copies(model) else model.score_text(ids)
    return text, ids, scores, known_tokens(ids) & ((ids != EOS) | model.ends_sentences)


def sentence_costs(model: NgramModel, text: Text) -> list[tuple[float, int]]:
    """Return, for each sentence, minus the log10 probability of the tokens that perplexity counts, and their number."""
    text, _, scores, known = _scored(model, text)
    costs, counts = (np.add.reduceat(column, text.offsets[:-1]) for column in (np.where(known, -scores, 0), known * 1))
    return list(zip(costs.tolist(), counts.tolist(), strict=True))


def unknown_costs(model: NgramModel, text: Text) -> list[tuple[int, str, float]]:
    """Return each unknown word's sentence, counted from 0, its folded spelling, and the cost of `<unk>` there."""
    text, ids, scores, _ = _scored(model, text)
    places = np.flatnonzero(ids == UNK)
    sentences = np.searchsorted(text.offsets, places, "right") - 1
    words = [fold(text.words[word]) for word in text.ids[places]]
    return list(zip(sentences.tolist(), words, (-scores[places]).tolist(), strict=True))


def perplexity(model: NgramModel, text: Text) -> Perplexity:
    """Return the text's perplexity.

    The adjusted perplexity shares the probability of `<unk>` among the text's distinct unknown words.
    """
    text, ids, scores, known = _scored(model, text)
    unknown = ids == UNK
    if not known.any():
        raise InputError("the model knows no word of the text. Check that they belong together.")
    total, oov = float(scores[known].sum()), int(unknown.sum())
    adjusted = None
    if not oov or model.logprobs[0][UNK] > IMPOSSIBLE:
        shared = float(scores[unknown].sum()) - oov * math.log10(len(np.unique(text.ids[unknown])) or 1)
        adjusted = 10 ** (-(total + shared) / (int(known.sum()) + oov))
    return Perplexity(10 ** (-total / int(known.sum())), adjusted, len(ids) - 2 * len(text), oov)


def fits_better_reversed(model: NgramModel, text: Text) -> bool:
    """Return whether the text is far likelier read from the end, as it is under a model of reversed sentences."""
    ids = model.ids_of(text.words)[text.ids]
    pairs = np.column_stack([ids[:-1], ids[1:]])[ids[1:] > EOS][:_SAMPLE_WORDS]
    if model.order == 1 or len(np.unique(pairs, axis=0)) < _LEAST_WORDS:  # a sentence that is repeated adds nothing
        return False
    reverse = Text(model.words, ids).backwards().ids
    forward, backward = (
        model.score_text(sequence)[sequence > EOS].clip(_LOWEST_LOGPROB).mean() for sequence in (ids, reverse)
    )
    return bool(backward - forward > math.log10(_REVERSED_RATIO))
