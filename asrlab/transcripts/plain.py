"""Plain text as a recording's transcript.

If most lines have a start and an end time, as in Audacity's labels or `[00:01.0 --> 00:03.5] words`, each is an
utterance. Otherwise the whole text is one, and any clock times are taken out.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.warnings import counted, note
from asrlab.text.detect_format import Format, require_format
from asrlab.transcripts.annotations import spoken_words
from asrlab.transcripts.cues import Cue, seconds_of

_CLOCK = r"\d{1,3}:[0-5]\d(?::[0-5]\d)?(?:[.,]\d+)?"
_TIME = rf"(?:{_CLOCK}|\d+[.,]\d+|\d+(?=\t|s\b))s?"
_TIMED_LINE = re.compile(rf"[\[(]?({_TIME})(?:\s*(?:-+>|[-–;]|, )\s*|\s+)({_TIME})[\])]?(?:[\s:;]+(.*))?")
_SPREADSHEET_LINE = re.compile(r'"?(\d[\d.eE+-]*)"?[,;\t]"?(\d[\d.eE+-]*)"?[,;\t]"?(.*?)"?')
_FREQUENCY_LINE = re.compile(r"\\\s+[-\d.,]+\s+[-\d.,]+")  # Audacity writes one below a spectral selection
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．", "0123456789.")
_MOST_HEADING_LINES = 5
_BRACKETED_CLOCK = re.compile(rf"[\[(<#]{_CLOCK}(?:-\d| *[-–>]+ *{_CLOCK})?[\])>#]")
_LEADING_CLOCK = re.compile(rf"({_CLOCK})(?: *[-–>]+ *{_CLOCK})?(?:\s+[-–|]?\s*|$)")
_NAME_AND_CLOCK = re.compile(rf"([^\W\d_][\w'’. -]{{0,40}}?)\s+({_CLOCK})")


def _timed_cue(number: int, line: str) -> Cue | None:
    line = line.translate(_PLAIN_DIGITS)
    for match in filter(None, (_TIMED_LINE.fullmatch(line), _SPREADSHEET_LINE.fullmatch(line))):
        start, end = (seconds_of(match[i].rstrip("s")) for i in (1, 2))
        if start is not None and end is not None and start <= end:
            return Cue(number, match[3] or "", start, end)
    return None


def _timed_cues(path: Path, lines: Sequence[tuple[int, str]]) -> list[Cue]:
    """Return a cue for each line with both times, or none unless most lines have them.

    A line without times continues the one before it. Those above the first are a heading.
    """
    timed = [_timed_cue(number, line) for number, line in lines]
    first = next((i for i, cue in enumerate(timed) if cue), len(timed))
    count = sum(cue is not None for cue in timed)
    if count < len(timed) and (count < 2 or 2 * count <= len(timed) - min(first, _MOST_HEADING_LINES)):
        return []
    if first:
        note(f"{path}: the {first} lines above its first timed line are taken for a heading, and are not scored.")
    cues: list[Cue] = []
    for (_, line), cue in zip(lines[first:], timed[first:], strict=True):
        if cue:
            cues.append(cue)
        else:
            cues[-1] = cues[-1]._replace(text=f"{cues[-1].text} {line}")
    return cues


def _are_time_stamps(clocks: Sequence[str]) -> bool:
    """Return whether these clock times mark places in the recording. A single "10:30" may well have been spoken."""
    seconds = [seconds_of(clock) or 0.0 for clock in clocks]
    return seconds == sorted(seconds) and (len(clocks) > 1 or any(re.match(r"0|.*:.*:", clock) for clock in clocks))


def _without_clock_times(path: Path, lines: list[str]) -> list[str]:
    count = sum(len(_BRACKETED_CLOCK.findall(line)) for line in lines)
    lines = [re.sub(r" +:", ":", _BRACKETED_CLOCK.sub(" ", line)).strip() for line in lines] if count else lines
    leading = {i: match for i, line in enumerate(lines) if (match := _LEADING_CLOCK.match(line))}
    if _are_time_stamps([match[1] for match in leading.values()]):
        count += len(leading)
        lines = [line[leading[i].end() :] if i in leading else line for i, line in enumerate(lines)]
    headings = {i: match for i, line in enumerate(lines) if (match := _NAME_AND_CLOCK.fullmatch(line))}
    headings = {i: match for i, match in headings.items() if match[1].istitle() or match[1].isupper()}
    if _are_time_stamps([match[2] for match in headings.values()]):
        count += len(headings)
        lines = [f"{headings[i][1]}:" if i in headings else line for i, line in enumerate(lines)]
    if count:
        note(f"{path}: {counted(count, 'clock time')} will not be scored.")
    return lines


def read_plain(path: Path, text: str) -> list[Cue]:
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [
        (number, line)
        for number, line in stripped
        if line and line[:3] != "```" and not _FREQUENCY_LINE.fullmatch(line)
    ]
    if not lines:
        return []
    if cues := _timed_cues(path, lines):
        if all(cue.end and cue.end > cue.start for cue in cues if cue.text):
            return spoken_words(path, cues)
        note(f"{path}: has labels without a length, so their times are not used.")
        lines = [(cue.line, cue.text) for cue in cues]
    else:
        wanted = "just the words of the recording, or name the file for its format"
        require_format(path, text, [Format.KEYED, Format.NUMBERED], wanted)
    only_cue = Cue(1, "\n".join(_without_clock_times(path, [line for _, line in lines])))
    return [cue._replace(speaker=None, channel=None) for cue in spoken_words(path, [only_cue])]
