"""Reading just the part of a large ARPA file that one text needs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, kernel
from asrlab.lm.copies import has_copies
from asrlab.lm.io.arpa_reading import BackwardError, stream_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, Text

_SLOTS, _SPREAD = 1 << 22, 2654435761


@kernel
def _all_marked(grams: Array, marks: Array, kept: Array) -> None:
    for row in range(len(grams)):
        kept[row] = True
        for column in range(1, grams.shape[1]):
            if not marks[(grams[row, column - 1] * _SPREAD + grams[row, column]) & (_SLOTS - 1)]:
                kept[row] = False
                break


def _marked_pairs(ids: Array) -> Array:
    """Return a hash table of the text's word pairs, also as read from its end. A collision only keeps more."""
    marks, reverse = np.zeros(_SLOTS, bool), np.where(ids == BOS, EOS, np.where(ids == EOS, BOS, ids))[::-1]
    for sequence in (ids.astype(np.int64), reverse.astype(np.int64)):
        marks[(sequence[:-1] * _SPREAD + sequence[1:]) & (_SLOTS - 1)] = True
    return marks


def read_excerpt(path: Path, encoding: str | None, text_for: Callable[[NgramModel], Text]) -> NgramModel | None:
    """Return a model that scores the text as the whole file does, forwards and backwards.

    `text_for` is given the unigrams.

    None where it takes the whole file: a backward model, a word network, or an n-gram that is listed twice.
    """
    unigrams, stream = stream_arpa(path, encoding)
    if has_copies(unigrams):
        return None
    text = text_for(unigrams)
    marks = _marked_pairs(unigrams.ids_of(text.words)[text.ids])
    parts = {1: [(unigrams.trie.grams(1), np.stack([*unigrams.logprobs, *unigrams.backoffs]))]}
    try:
        for grams, numbers, _ in stream:
            if len(grams):
                _all_marked(grams, marks, kept := np.empty(len(grams), bool))
                parts.setdefault(grams.shape[1], []).append((grams[kept], numbers[:, kept]))
    except BackwardError:
        return None
    if len(parts) < max(parts):
        return None
    tables = [np.vstack([grams for grams, _ in part]) for part in parts.values()]
    logprobs, backoffs = zip(*(np.hstack([numbers for _, numbers in part]) for part in parts.values()), strict=True)
    model = NgramModel.from_grams(unigrams.words, tables, logprobs, backoffs)
    is_twice = any(np.bincount(model.trie.rows(grams)).max(initial=0) > 1 for grams in tables)
    return None if is_twice else model
