"""Transcripts that allow several readings, in sclite's notation: `{ am / was }`, `{ uh / @ }` and `(uh)`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from asrlab.core.errors import require

OPEN, OR, CLOSE, NOTHING = "{", "/", "}", "@"
_CHOICE = re.compile(r"\{[^{}]*/[^{}]*\}")
_OPTIONAL = re.compile(r"\(([^()\s]+)\)")


class Word(NamedTuple):
    text: str
    optional: bool = False


class Choice(NamedTuple):
    readings: list[list[Word | Choice]]


Reading = list[Word | Choice]


_DEEPEST = 50


def _choice(tokens: Sequence[str], at: int, optional: bool) -> tuple[Choice, int] | None:
    """Return the choice that opens at `at`, and where it ends. None if the braces do not hold one."""
    readings, depth, start = [], 0, at + 1
    for i in range(at, len(tokens)):
        depth += (tokens[i] == OPEN) - (tokens[i] == CLOSE)
        require(
            depth <= _DEEPEST,
            f"alternatives are nested over {_DEEPEST} deep, at {' '.join(tokens[at:i][:9])}. Check the braces.",
        )
        if (tokens[i] == OR and depth == 1) or depth == 0:
            readings.append([token for token in tokens[start:i] if token != NOTHING])
            start = i + 1
        if depth == 0:
            return (Choice([parse(reading, optional) for reading in readings]), start) if len(readings) > 1 else None
    return None


def parse(tokens: Sequence[str], optional: bool = False) -> Reading:
    """Parse sclite's notation. With `optional`, a word in round brackets may be left out."""
    reading: Reading = []
    at = 0
    while at < len(tokens):
        if tokens[at] == OPEN and (choice := _choice(tokens, at, optional)):
            reading.append(choice[0])
            at = choice[1]
        else:
            bracketed = _OPTIONAL.fullmatch(tokens[at]) if optional else None
            reading.append(Word(bracketed[1], True) if bracketed else Word(tokens[at]))
            at += 1
    return reading


def _tokens(reading: Reading) -> Iterator[str]:
    for item in reading:
        if isinstance(item, Word):
            yield f"({item.text})" if item.optional else item.text
        else:
            for i, alternative in enumerate(item.readings):
                yield from (OR if i else OPEN, *(list(_tokens(alternative)) or [NOTHING]))
            yield CLOSE


def rewritten(reading: Reading, split: Callable[[str], Sequence[str]]) -> Reading:
    """Replace each word by the parts that `split` makes of it."""
    result: Reading = []
    for item in reading:
        if isinstance(item, Word):
            result += [Word(part, item.optional) for part in split(item.text)]
        else:
            result.append(Choice([rewritten(reading, split) for reading in item.readings]))
    return result


def first_words(reading: Reading) -> list[str]:
    """Return the words of the first reading."""
    words = []
    for item in reading:
        words += [item.text] if isinstance(item, Word) else first_words(item.readings[0])
    return words


def _joined(reading: Reading) -> Reading:
    """Join runs of plain words as one, since a tag may span several."""
    result: Reading = []
    for item in reading:
        last = result[-1] if result else None
        if isinstance(item, Choice):
            result.append(Choice([_joined(reading) for reading in item.readings]))
        elif isinstance(last, Word) and not (last.optional or item.optional):
            result[-1] = Word(f"{last.text} {item.text}")
        else:
            result.append(item)
    return result


def normalised(text: str, normalise: Callable[[str], list[str]], optional: bool = False) -> list[str]:
    """Return the normalised words, with the notation kept as tokens."""
    if OPEN in text and _CHOICE.search(text):
        spaced = re.sub(r"\{[A-Za-z_]+\}|([{}])", lambda match: f" {match[0]} ", text)
        text = _CHOICE.sub(lambda match: re.sub(r"(?<!\d)/|/(?!\d)", " / ", match[0]), spaced)
    elif not optional:
        return normalise(text)
    if optional:
        # A full stop after the bracket must not hide it.
        text = re.sub(r"(?<!\S)(\([^()\s]+\))(?=[.,;:?!])", r"\1 ", text)
    return list(_tokens(rewritten(_joined(parse(text.split(), optional)), normalise)))
