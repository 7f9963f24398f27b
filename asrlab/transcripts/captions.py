"""Timed words as ctm lines and as SubRip subtitles."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_LINE_LETTERS, _LINES = 42, 2
_LONGEST_SECONDS, _SHORTEST_SECONDS, _PAUSE_SECONDS = 7.0, 1.0, 0.8


class TimedWord(NamedTuple):
    start: float
    seconds: float
    text: str
    confidence: float | None = None

    @property
    def end(self) -> float:
        return self.start + self.seconds


class Line(NamedTuple):
    """What one speaker says without a long pause."""

    words: Sequence[TimedWord]
    label: str = ""  # stands before the words

    @property
    def text(self) -> str:
        return self.label + " ".join(word.text for word in self.words)


def ctm_line(recording: str, channel: str, word: TimedWord) -> str:
    confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
    return f"{'_'.join(recording.split())} {channel} {word.start:.2f} {word.seconds:.2f} {word.text}{confidence}\n"


def _wrapped(line: Line) -> list[str]:
    return textwrap.wrap(line.text, _LINE_LETTERS, break_long_words=False)


def _captions(line: Line) -> Iterator[Line]:
    """Yield a line's captions.

    A line that does not fit the screen is halved at its longest pause near the middle, until all parts do.
    """
    words = line.words
    gaps = {i: words[i].start - words[i - 1].end for i in range(1, len(words))}
    fits = len(_wrapped(line)) <= _LINES and words[-1].end - words[0].start <= _LONGEST_SECONDS
    if not gaps or (fits and max(gaps.values()) < _PAUSE_SECONDS):
        yield line
        return
    cut = max(gaps, key=lambda i: gaps[i] - _PAUSE_SECONDS * abs(i / len(words) - 0.5) * (not fits))
    for part in (words[:cut], words[cut:]):
        yield from _captions(Line(part, line.label))


def _clock(seconds: float) -> str:
    total_seconds, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{total_seconds // 3600:02d}:{total_seconds // 60 % 60:02d}:{total_seconds % 60:02d},{thousandths:03d}"


def srt(lines: Iterable[Line]) -> str:
    captions = [caption for line in lines if line.words for caption in _captions(line)]
    captions.sort(key=lambda caption: caption.words[0].start)
    blocks = []
    for number, caption in enumerate(captions, 1):
        start, end = caption.words[0].start, caption.words[-1].end
        following = captions[number].words[0].start if number < len(captions) else end
        end = max(end, min(start + _SHORTEST_SECONDS, following), start + 0.001)
        text = "\n".join(_wrapped(caption)).replace("-->", "->").replace("<", "‹").replace("{", "(")
        blocks.append(f"{number}\n{_clock(start)} --> {_clock(end)}\n{text}\n\n")
    return "".join(blocks)
