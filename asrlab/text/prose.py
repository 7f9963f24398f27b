"""Turning paragraphs, hard-wrapped lines and lists into one sentence a line."""

from __future__ import annotations

import functools
import importlib.util
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

_SENTENCE_INSIDE = re.compile(r"""(?:\w{3}[.!?]["”’')]? +["“‘(]?[A-ZÀ-ÞА-Я])|[。！？].""")
_SENTENCE_END = re.compile(r"""[.!?。！？]["”’')」]?$""")
_NO_SPACES = re.compile(r"[\u3000-\u9fff\uff00-\uffef]")
_WIDEST_WRAP = 200
_FULL = 0.7  # a wrapped line fills this share of the width, with the next line's first word
_BULLET = re.compile(r"(?:[•◦▪▫‣●○■□➢►✓\uf0b7\uf0a7]\s*|[-*+–—·]\s+)(?:\[[ xX]\] )?")
# "(a)" or "2)", then "2." or "iv.", then a section number such as "2.1" before a capital.
_ITEM_NUMBER = re.compile(
    r"(?:\(?(?:\d{1,3}|[a-z]|[ivx]{1,4})\)|(?:\d{1,3}|[a-z]|[ivxIVX]{1,4})\.|\d{1,2}(?:\.\d{1,2})+\.?(?=\s+[A-Z]))\s+"
)
_TIME_STAMP = re.compile(r"[\[(]?\d{1,2}:\d\d(?::\d\d)?(?: ?[-–] ?\d{1,2}:\d\d)?[\])]?\s+(?:[-–—|]\s+)?(?![a-z])")
_DATED_ITEM = re.compile(r"\d{4}(?:[-–]\d+)*(?::| [-–—]| (?=[A-Z]))")
_ADDRESS = re.compile(r"<?(?:(?:https?|ftp)://|www\.)\S*[^\s.,;)]|\b[\w.+-]+@[\w-]+(?:\.[\w-]+)+")
_PAGE_BREAK = re.compile(r"(?:^\s*\d{1,4}\s*\n\s*)?\f(?:\s*\d{1,4} *\n)?", re.MULTILINE)
_BROKEN_WORD = re.compile(r"\b([^\W\d_]+)([-‐\xad]) *\n\s*([^\W\d_]+)(\S*) *\n?")
_SUSPENDED = ("and", "or", "und", "oder")  # as in "pre- and post-war"


def _wrap_width(lines: Sequence[str]) -> float | None:
    """Return the width of hard-wrapped text: many lines are about that long, and stop in the middle of a sentence."""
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


@functools.cache
def _english_words() -> frozenset[str]:
    """Return the words of the pronunciation dictionary that comes with PocketSphinx."""
    package = importlib.util.find_spec("pocketsphinx")
    files = Path(package.origin).parent.glob("model/en-us/*.dict") if package and package.origin else ()
    return frozenset(line.split(" ", 1)[0] for file in files for line in file.read_text().splitlines())


def rejoin_broken_words(text: str, language: str) -> tuple[str, list[str]]:
    """Join the words that a hyphen breaks at a line's end. Returns the text and those words.

    The hyphen stays in a compound: one that the text spells so elsewhere, or that English knows only as two words.
    """
    text, rejoined = _PAGE_BREAK.sub("", text), list[str]()
    if not _BROKEN_WORD.search(text):
        return text, rejoined
    elsewhere = set(re.findall(r"\w+(?:-\w+)*", _BROKEN_WORD.sub(" ", text).lower()))
    dictionary = _english_words() if language.startswith("en") else frozenset()

    def join(match: re.Match[str]) -> str:
        first, hyphen, second, rest = match.groups()
        joined, parts = (first + second).lower(), {first.lower(), second.lower()}
        is_word = hyphen == "\xad" or joined in elsewhere or joined in dictionary
        if second in _SUSPENDED and not is_word:
            return match[0]
        is_name = second[0].isupper() and not first.isupper()
        if f"{first}-{second}".lower() in elsewhere or (not is_word and (is_name or parts <= dictionary)):
            return f"{first}-{second}{rest}\n"
        rejoined.append(first + second)
        return f"{first}{second}{rest}\n"

    return _BROKEN_WORD.sub(join, text), rejoined


def _list_item(line: str) -> str | None:
    """Return a list item's words without its bullet, number or time. Return None for any other line."""
    marks = (mark.match(line) for mark in (_BULLET, _ITEM_NUMBER, _TIME_STAMP))
    if mark := next(filter(None, marks), None):
        return _list_item(line[mark.end() :]) or line[mark.end() :]
    return line if _DATED_ITEM.match(line) else None


def _paragraphs(text: str, are_paragraphs: bool) -> Iterator[str]:
    lines = [line.strip() for line in text.split("\n")]
    items = list(map(_list_item, lines))
    width = None if are_paragraphs else _wrap_width(lines)
    paragraph = ""
    for i, line in enumerate(lines):
        words = line if items[i] is None else items[i] or ""
        is_unspaced = paragraph and _NO_SPACES.match(paragraph[-1]) and _NO_SPACES.match(words)
        paragraph += words if is_unspaced or not paragraph else f" {words}"
        following = lines[i + 1] if i + 1 < len(lines) and items[i + 1] is None else ""
        if not (width and line and following and len(line) + len(following.split()[0][:20]) >= _FULL * width):
            yield paragraph
            paragraph = ""


def split_sentences(text: str, language: str = "en", are_paragraphs: bool = False) -> str:
    """Return one sentence a line, without list marks and web addresses. Blank lines stay.

    With `are_paragraphs`, no line continues the one before it.
    """
    import sentencex

    lines = []
    for paragraph in _paragraphs(text.removesuffix("\n"), are_paragraphs):
        segments = sentencex.segment(re.split("[_-]", language)[0], _ADDRESS.sub(" ", paragraph))
        lines += list(filter(None, map(str.strip, segments))) or [""]
    return "".join(f"{line}\n" for line in lines)
