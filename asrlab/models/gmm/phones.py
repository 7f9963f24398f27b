"""Phones in their words and contexts."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

Context = tuple[str | None, str, str | None]


def mark_positions(phones: Sequence[str]) -> tuple[str, ...]:
    """Add Kaldi's suffixes for the beginning, inside and end of a word, and for a word of a single phone."""
    if len(phones) == 1:
        return (f"{phones[0]}_S",)
    return (f"{phones[0]}_B", *(f"{phone}_I" for phone in phones[1:-1]), f"{phones[-1]}_E")


def contexts(words: Sequence[tuple[str, ...]], start: str, end: str) -> set[Context]:
    """Return every context that these words' phones can meet, within and across words."""
    lasts = {word[-1] for word in words} | {start}
    firsts = {word[0] for word in words} | {end}
    longer = [word for word in words if len(word) > 1]
    triples: set[Context] = {triple for word in words for triple in zip(word, word[1:], word[2:], strict=False)}
    triples.update((left, a, b) for a, b in {word[:2] for word in longer} for left in lasts)
    triples.update((a, b, right) for a, b in {word[-2:] for word in longer} for right in firsts)
    triples.update(itertools.product(lasts, {word[0] for word in words if len(word) == 1}, firsts))
    triples.update((None, start, right) for right in (*firsts, None))
    triples.update((left, end, None) for left in (*lasts, None))
    return triples
