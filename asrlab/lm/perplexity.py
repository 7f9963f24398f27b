"""Perplexity, with and without unknown words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from asrlab.arrays import Array
from asrlab.corpus.normalise import fold
from asrlab.errors import InputError
from asrlab.lm.copies import has_copies, score_with_copies
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS, UNK, Text


@dataclass(frozen=True)
class Perplexity:
    perplexity: float  # counts </s> and leaves unknown words out
    adjusted_perplexity: float | None  # None when the text has unknown words and the model has no <unk>
    words: int
    oov: int


def _model_ids(model: NgramModel, text: Text) -> Array:
    """The text in the model's vocabulary. A word that is not there as spelt may be there in another letter case."""
    exact = {word: i for i, word in enumerate(model.words)}
    folded = {fold(model.words[i]): i for i in np.argsort(model.logprobs[0], kind="stable").tolist()}
    return np.array([exact.get(word) or folded.get(fold(word), UNK) for word in text.words], np.int32)[text.ids]


def known_tokens(ids: Array) -> Array:
    """The tokens that perplexity counts."""
    return np.asarray(ids > BOS)


def cross_entropy(model: NgramModel, ids: Array) -> float:
    """log10 perplexity of a text in the model's vocabulary."""
    scores = score_with_copies(model, ids) if has_copies(model) else model.score_text(ids)
    return float(-scores[known_tokens(ids)].mean())


def perplexity(model: NgramModel, text: Text) -> Perplexity:
    """The adjusted perplexity shares the probability of `<unk>` among the text's distinct unknown words."""
    ids = _model_ids(model, text)
    scores = score_with_copies(model, ids) if has_copies(model) else model.score_text(ids)
    known, unknown = known_tokens(ids) & ((ids != EOS) | model.ends_sentences), ids == UNK
    if not known.any():
        raise InputError("the model knows no word of the text. Check that they belong together.")
    total, oov = float(scores[known].sum()), int(unknown.sum())
    adjusted = None
    if not oov or model.logprobs[0][UNK] > IMPOSSIBLE:
        shared = float(scores[unknown].sum()) - oov * math.log10(len(np.unique(text.ids[unknown])) or 1)
        adjusted = 10 ** (-(total + shared) / (int(known.sum()) + oov))
    return Perplexity(10 ** (-total / int(known.sum())), adjusted, len(ids) - 2 * len(text), oov)
