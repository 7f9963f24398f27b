"""Praat's TextGrid files, in the long or the short text form."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from asrlab.corpus.formats.cues import Cue
from asrlab.errors import parsing
from asrlab.notes import note, some

# Praat reads only quoted texts and free-standing numbers. All else, and what follows a "!", is comment.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])(-?\d[\d.]*(?:[eE][-+]?\d+)?)(?![^\s!])')
_NOT_WORDS = re.compile(r"(?i)(.* - )?(phones?|phonemes?|syllables?|tones?|comments?|notes?|mau|kan.*)")
_WORDS = re.compile(r"(?i)(?:(.*) - )?(?:words?|ort.*)")
_UNNAMED = re.compile(r"(?i)|text|transcript(ion)?s?|sentences?|utterances?|phrases?|speech|default|tier ?\d*")
_PAUSES = ("", "sil", "sp", "<eps>", "<p:>")


def _values(text: str) -> Iterator[tuple[int, str]]:
    line, at = 1, 0
    for found in _VALUE.finditer(text):
        line, at = line + text.count("\n", at, found.start()), found.start()
        if found[1] is not None or found[2]:
            yield line, found[2] or found[1].replace('""', '"')


def _tiers(text: str) -> Iterator[tuple[str, list[Cue] | None]]:
    """Each tier's name and labelled intervals. A tier of points has None."""
    values = list(_values(text))[::-1]

    def take(count: int) -> list[str]:
        return [values.pop()[1] for _ in range(count)]

    for _ in range(int(take(5)[-1])):
        kind, name, _, _, size = take(5)
        if kind != "IntervalTier":
            take(2 * int(size))
            yield name, None
            continue
        cues = []
        for _ in range(int(size)):
            line = values[-1][0]
            start, end, label = take(3)
            if label.strip() not in _PAUSES:
                cues.append(Cue(line, " ".join(label.split()), float(start), float(end)))
        yield name, cues


def _speaker_of(name: str) -> str | None:
    return None if _UNNAMED.fullmatch(name) else name


def read_textgrid(path: Path, text: str) -> list[Cue]:
    """A tier is a speaker, and an interval an utterance. A tier of single words is one utterance."""
    with parsing(path, "TextGrid in text form"):
        all_tiers = list(_tiers(text))
    tiers = [(name, cues) for name, cues in all_tiers if cues and not _NOT_WORDS.fullmatch(name)]
    tiers = [(name, cues) for name, cues in tiers if not _WORDS.fullmatch(name)] or tiers
    if unused := [name for name, _ in all_tiers if name not in dict(tiers)]:
        note(f"{path}: these tiers are not used: {some(unused)}.")
    found = []
    for name, cues in tiers:
        if of_words := _WORDS.fullmatch(name):
            words = " ".join(cue.text for cue in cues)
            found.append(cues[0]._replace(text=words, end=cues[-1].end, speaker=of_words[1]))
        else:
            found += [cue._replace(speaker=_speaker_of(name)) for cue in cues]
    return found
