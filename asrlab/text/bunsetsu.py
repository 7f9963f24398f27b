"""Cutting Japanese into bunsetsu: a content word with the particles and endings that follow it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

from asrlab.core.errors import InputError


@functools.cache
def _parser() -> Callable[[str], list[str]]:
    try:
        import budoux
    except ImportError:
        raise InputError("search.phrase=bunsetsu needs BudouX. Run: pip install budoux") from None
    parse: Callable[[str], list[str]] = budoux.load_default_japanese_parser().parse
    return parse


def bunsetsu(words: Sequence[str]) -> list[tuple[str, ...]]:
    """Divide a sentence into bunsetsu, each as its words. A cut may fall inside a word."""
    text, phrases = "".join(words), []
    word_ends = list(itertools.accumulate(map(len, words)))
    cuts = [0, *itertools.accumulate(map(len, _parser()(text)))]
    for start, end in itertools.pairwise(cuts):
        inner = [start, *(place for place in word_ends if start < place < end), end]
        phrases.append(tuple(text[a:b] for a, b in itertools.pairwise(inner)))
    return phrases
