"""Timed words as sentences, as ctm lines, and as SubRip and WebVTT subtitles."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

_LINE_LETTERS, _LINES = 42, 2
_LONGEST_SECONDS, _SHORTEST_SECONDS, _PAUSE_SECONDS = 7.0, 1.0, 0.8
_CLAUSE_SECONDS = 0.5  # as a place to break, a comma is worth a pause this long
_CLOSERS = "\"'”’»)]」』"
_SENTENCE_END, _CLAUSE_END = tuple(".?!…。？！।؟"), tuple(",;:—、，；：،")
_UNSPACED_END = tuple("。、，！？；：")  # no space follows these
_ABBREVIATION = re.compile(r"(Mrs?|Ms|Dr|Prof|St|Sr|Sra|Jr|Gov|Sen|vs|No|(?:\w\.)+\w|[A-HJ-Z])\.")


class TimedWord(NamedTuple):
    start: float
    seconds: float
    text: str
    confidence: float | None = None
    is_glued: bool = False  # whether no space comes before it, as within a clause of Chinese or Thai

    @property
    def end(self) -> float:
        return self.start + self.seconds


def joined(words: Iterable[TimedWord]) -> str:
    """Return the words as running text."""
    text = ""
    for word in words:
        text += word.text if not text or word.is_glued or text.endswith(_UNSPACED_END) else f" {word.text}"
    return text


def sentences(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """Divide words at the punctuation that ends a sentence."""
    first = 0
    for i, word in enumerate(words, 1):
        ends = word.text.rstrip(_CLOSERS).endswith(_SENTENCE_END) and not _ABBREVIATION.fullmatch(word.text)
        if i == len(words) or (ends and not words[i].text[0].islower()):
            yield words[first:i]
            first = i


class Line(NamedTuple):
    """What one speaker says without a long pause."""

    words: Sequence[TimedWord]
    label: str = ""  # stands before the words

    @property
    def text(self) -> str:
        return self.label + joined(self.words)


def ctm_line(recording: str, channel: str, word: TimedWord) -> str:
    confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
    return f"{'_'.join(recording.split())} {channel} {word.start:.2f} {word.seconds:.2f} {word.text}{confidence}\n"


def _wrapped(line: Line) -> list[str]:
    """Break a line into those of the screen, on which a Chinese character takes the room of two letters."""
    rows, first, label = [], 0, line.label
    for i in range(1, len(line.words)):
        if cell_len(label + joined(line.words[first : i + 1])) > _LINE_LETTERS:
            rows.append(label + joined(line.words[first:i]))
            first, label = i, ""
    return [*rows, label + joined(line.words[first:])]


def _captions(line: Line) -> Iterator[Line]:
    """Yield a line's captions.

    A line that does not fit the screen is halved at a clause's end or a pause near the middle, until all parts do.
    """
    words = line.words
    gaps = {i: words[i].start - words[i - 1].end for i in range(1, len(words))}
    fits = len(_wrapped(line)) <= _LINES and words[-1].end - words[0].start <= _LONGEST_SECONDS
    if not gaps or (fits and max(gaps.values()) < _PAUSE_SECONDS):
        yield line
        return

    def merit(i: int) -> float:
        if fits:
            return gaps[i]
        clause = _CLAUSE_SECONDS if words[i - 1].text.rstrip(_CLOSERS).endswith(_CLAUSE_END) else 0.0
        return gaps[i] + clause - _PAUSE_SECONDS * abs(i / len(words) - 0.5)

    cut = max(gaps, key=merit)
    for part in (words[:cut], words[cut:]):
        yield from _captions(Line(part, line.label))


def _clock(seconds: float, point: str) -> str:
    total_seconds, thousandths = divmod(round(seconds * 1000), 1000)
    return (
        f"{total_seconds // 3600:02d}:{total_seconds // 60 % 60:02d}:{total_seconds % 60:02d}{point}{thousandths:03d}"
    )


def _cues(lines: Iterable[Line]) -> Iterator[tuple[float, float, str]]:
    """Yield each caption's start, end and wrapped text. A short one stays on the screen while there is room."""
    captions = [caption for line in lines if line.words for caption in _captions(line)]
    captions.sort(key=lambda caption: caption.words[0].start)
    for number, caption in enumerate(captions, 1):
        start, end = caption.words[0].start, caption.words[-1].end
        following = captions[number].words[0].start if number < len(captions) else end
        end = max(end, min(start + _SHORTEST_SECONDS, following), start + 0.001)
        yield start, end, "\n".join(_wrapped(caption))


def srt(lines: Iterable[Line]) -> str:
    """Return SubRip subtitles. The format has no escapes, so what a player would take for markup is replaced."""
    blocks = []
    for number, (start, end, text) in enumerate(_cues(lines), 1):
        plain = text.replace("-->", "->").replace("<", "‹").replace("{", "(")
        blocks.append(f"{number}\n{_clock(start, ',')} --> {_clock(end, ',')}\n{plain}\n\n")
    return "".join(blocks)


def vtt(lines: Iterable[Line]) -> str:
    """Return WebVTT subtitles."""
    blocks = [
        f"{_clock(start, '.')} --> {_clock(end, '.')}\n{html.escape(text, quote=False)}\n\n"
        for start, end, text in _cues(lines)
    ]
    return "".join(["WEBVTT\n\n", *blocks])
