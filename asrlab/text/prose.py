"""Paragraphs and hard-wrapped lines as one sentence a line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

_SENTENCE_INSIDE = re.compile(r"""(?:\w{3}[.!?]["”’')]? +["“‘(]?[A-ZÀ-ÞА-Я])|[。！？].""")
_SENTENCE_END = re.compile(r"""[.!?。！？]["”’')」]?$""")
_NO_SPACES = re.compile(r"[\u3000-\u9fff\uff00-\uffef]")
_WIDEST_WRAP = 200
_FULL = 0.7  # a wrapped line fills this share of the width, with the next line's first word


def _wrap_width(lines: Sequence[str]) -> float | None:
    """None unless many lines are about as long as the longest, and stop in the middle of a sentence."""
    lengths = sorted(len(line) for line in lines if line)
    if len(lengths) < 2 or not any(_SENTENCE_END.search(line) for line in lines):
        return None
    width = lengths[min(len(lengths) * 19 // 20, len(lengths) - 1)]
    broken = sum(len(line) > _FULL * width and not _SENTENCE_END.search(line) for line in lines)
    has_stops = sum(len(re.findall(r"[.!?。！？]", line)) for line in lines) > len(lengths) / 10
    return width if width <= _WIDEST_WRAP and has_stops and broken > len(lengths) / 3 else None


def looks_like_prose(sample: str) -> bool:
    lines = [line.strip() for line in sample.split("\n") if line.strip()]
    several = sum(bool(_SENTENCE_INSIDE.search(line)) for line in lines)
    return several > len(lines) / 5 or _wrap_width(lines) is not None


def _joined(before: str, after: str, known: set[str]) -> str:
    """A hyphen at a line's end goes if the text has the word without it elsewhere."""
    if broken := re.search(r"(\w+)-$", before[-100:]):
        word = broken[1] + re.split(r"\W", after, maxsplit=1)[0]
        return (before[:-1] if word.lower() in known else before) + after
    return before + ("" if _NO_SPACES.match(before[-1]) and _NO_SPACES.match(after) else " ") + after


def _paragraphs(text: str) -> Iterator[str]:
    lines = [line.strip() for line in text.split("\n")]
    width = _wrap_width(lines)
    if width is None:
        yield from lines
        return
    known, paragraph = set(re.findall(r"\w+", text.lower())), ""
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        paragraph = _joined(paragraph, line, known) if paragraph else line
        if not (line and following and len(line) + len(following.split()[0][:20]) >= _FULL * width):
            yield paragraph
            paragraph = ""


def split_sentences(text: str, language: str = "en") -> str:
    """Blank lines stay. A text that has one sentence a line already is left as it is."""
    import sentencex

    lines = []
    for paragraph in _paragraphs(text.removesuffix("\n")):
        sentences = [own.strip() for own in sentencex.segment(language.partition("_")[0], paragraph)]
        lines += list(filter(None, sentences)) or [""]
    return "".join(f"{line}\n" for line in lines)
