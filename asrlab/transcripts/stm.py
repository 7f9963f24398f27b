"""NIST's segment time marks: recording channel speaker start end [<labels>] words."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.transcripts.cues import Cue, seconds_of

IGNORED = "IGNORE_TIME_SEGMENT_IN_SCORING"


def read_stm(path: Path, text: str) -> Iterator[Cue]:
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith(";;"):
            continue
        start, end = map(seconds_of, [*fields, "", "", "", ""][3:5])
        if start is None or end is None:
            raise InputError(f"{path}:{number}: expected: recording channel speaker start end words. Mend the line.")
        recording, channel, speaker, _, _, *words = fields
        if words and words[0].startswith("<") and words[0].endswith(">"):
            words.pop(0)
        yield Cue(number, " ".join(words), start, end, speaker, recording, channel)
