"""SubRip and WebVTT subtitles."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.transcripts.annotations import spoken_words, without_rolling
from asrlab.transcripts.cues import Cue, seconds_of

_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^>]+)>")
_MARKUP = re.compile(r"<rt>.*?</rt>|</?(?:[ibuscv]|font|lang|ruby)\b[^<>]*>|<[\d:.]+>|\{\\[^{}]*\}", re.IGNORECASE)
_NOT_CUES = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)\b")


def _cue(path: Path, number: int, timing: str, lines: Sequence[str]) -> Cue:
    first, _, rest = timing.partition("-->")
    start, end = seconds_of(first), seconds_of("".join(rest.split()[:1]))
    if start is None or end is None:
        raise InputError(f"{path}:{number}: expected times such as 00:01:02,500 --> 00:01:04,000. Mend the line.")
    text = "\n".join(lines)
    voices = set(_VOICE.findall(text))
    speaker = html.unescape(voices.pop()) if len(voices) == 1 else None
    shown = (" ".join(line.split()) for line in html.unescape(_MARKUP.sub("", text)).split("\n"))
    return Cue(number, "\n".join(filter(None, shown)), start, end, speaker)


def read_subtitles(path: Path, text: str) -> list[Cue]:
    """Return the spoken words of each cue."""
    return spoken_words(path, without_rolling(path, list(_cues(path, text))), are_captions=True)


def _vtt_payload(lines: list[str]) -> list[str]:
    """Return a WebVTT cue's text. Only an empty line ends a cue. A comment or the next cue's name may follow it."""
    payload = list(itertools.takewhile(bool, lines))
    if len(payload) == len(lines):  # an editor has left spaces on the lines between cues
        payload = list(itertools.takewhile(str.strip, itertools.dropwhile(str.isspace, lines)))
    return payload


def _cues(path: Path, text: str) -> Iterator[Cue]:
    raw = text.split("\n")
    lines = [line.strip() for line in raw]
    timings = [i for i, line in enumerate(lines) if "-->" in line or re.match(r"[\d:]+[.,]\d+ *-+> ", line)]
    is_vtt = text.lstrip().startswith("WEBVTT")
    for at, following in itertools.pairwise([*timings, len(lines)]):
        body = lines[at + 1 : following]
        if is_vtt:
            body = _vtt_payload(raw[at + 1 : following])
        elif following < len(lines) and body and body[-1].isdecimal():
            body.pop()
        yield _cue(path, at + 1, lines[at], body)
    if not timings and text.strip() and not _NOT_CUES.match(text.lstrip()):
        raise InputError(f"{path}:1: holds no times such as 00:01:02,500 --> 00:01:04,000. Give SRT or VTT subtitles.")
