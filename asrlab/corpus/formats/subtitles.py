"""SubRip and WebVTT subtitles."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrlab.corpus.formats.cues import Cue, seconds_of
from asrlab.errors import InputError

_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^>]+)>")
_MARKUP = re.compile(r"<rt>.*?</rt>|</?(?:[ibuscv]|font|lang|ruby)\b[^<>]*>|<[\d:.]+>|\{\\[^{}]*\}", re.IGNORECASE)
_NOT_CUES = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)\b")


def _cue(path: Path, number: int, timing: str, lines: Sequence[str]) -> Cue:
    first, _, rest = timing.partition("-->")
    start, end = seconds_of(first), seconds_of("".join(rest.split()[:1]))
    if start is None or end is None:
        raise InputError(f"{path}:{number}: expected times such as 00:01:02,500 --> 00:01:04,000. Mend the line.")
    text = " ".join(lines)
    voices = set(_VOICE.findall(text))
    speaker = html.unescape(voices.pop()) if len(voices) == 1 else None
    return Cue(number, " ".join(html.unescape(_MARKUP.sub("", text)).split()), start, end, speaker)


def read_subtitles(path: Path, text: str) -> Iterator[Cue]:
    lines = [line.strip() for line in text.split("\n")]
    timings = [i for i, line in enumerate(lines) if "-->" in line or re.match(r"[\d:]+[.,]\d+ *-+> ", line)]
    is_vtt = text.lstrip().startswith("WEBVTT")
    for at, following in itertools.pairwise([*timings, len(lines)]):
        body = lines[at + 1 : following]
        if is_vtt:  # a blank line ends the cue; a comment or the next one's name may follow
            body = list(itertools.takewhile(bool, body))
        elif following < len(lines) and body and body[-1].isdecimal():
            body.pop()
        yield _cue(path, at + 1, lines[at], body)
    if not timings and text.strip() and not _NOT_CUES.match(text.lstrip()):
        raise InputError(f"{path}:1: holds no times such as 00:01:02,500 --> 00:01:04,000. Give SRT or VTT subtitles.")
