"""NIST's time-marked conversation files: recording channel start duration word [confidence]."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.transcripts.cues import Cue

_PAUSE_SECONDS = 0.7  # a longer pause ends an utterance
_MARGIN_SECONDS = 0.2


def _alternation(words: list[Cue]) -> Iterator[Cue]:
    """Yield the words between <ALT_BEGIN> and <ALT_END> as one cue, in sclite's notation `{ a / b c }`."""
    timed = [word for word in words if word.end is not None]
    if timed:
        text = " ".join("/" if word.text.upper() == "<ALT>" else word.text for word in words)
        yield timed[0]._replace(text=f"{{ {text} }}", end=max(word.end or 0.0 for word in timed))


def read_ctm(path: Path, text: str) -> Iterator[Cue]:
    """Yield a cue for each word, or for each set of alternatives."""
    alternatives: list[Cue] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith(";;"):
            continue
        try:
            recording, channel, start, duration, word, *_ = line.split()
            cue = Cue(number, word, recording=recording, channel=channel)
            if start != "*" or (alternatives is None and word.upper() != "<ALT_BEGIN>"):
                cue = cue._replace(start=float(start), end=float(start) + float(duration))
        except ValueError:
            message = f"{path}:{number}: expected: recording channel start duration word. Mend the line."
            raise InputError(message) from None
        if word.upper() == "<ALT_BEGIN>":
            alternatives = []
        elif word.upper() == "<ALT_END>":
            yield from _alternation(alternatives or [])
            alternatives = None
        elif alternatives is not None:
            alternatives.append(cue)
        else:
            yield cue
    if alternatives is not None:
        raise InputError(f"{path}: an <ALT_BEGIN> has no <ALT_END>. Add it.")


def read_ctm_utterances(path: Path, text: str) -> Iterator[Cue]:
    """Yield a cue for each run of words between pauses."""
    words = sorted(read_ctm(path, text), key=lambda word: (word.recording, word.channel, word.start))
    for _, track in itertools.groupby(words, key=lambda word: (word.recording, word.channel)):
        runs: list[list[Cue]] = []
        for word in track:
            if not runs or word.start - (runs[-1][-1].end or 0.0) > _PAUSE_SECONDS:
                runs.append([])
            runs[-1].append(word)
        for run in runs:
            start, end = max(run[0].start - _MARGIN_SECONDS, 0.0), (run[-1].end or 0.0) + _MARGIN_SECONDS
            yield run[0]._replace(text=" ".join(word.text for word in run), start=start, end=end)
