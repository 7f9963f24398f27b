"""Whisper's evidence on the language of an utterance, and on where it changes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Protocol

from asrlab.asr.languages import LanguageEvidence, language_of
from asrlab.core.arrays import Array
from asrlab.models.whisper.features import Encoded

_SHORTEST_FRAMES, _LONGEST_FRAMES = 50, 150  # of a stretch that is judged
# Each of the encoder's vectors has heard the whole utterance. So a stretch that is only masked out is a weaker witness.
_SUSPICIOUS_ODDS = 5.0

Stretch = tuple[int, int]


class Listener(Protocol):
    def part(self, encoded: Encoded, start: int, end: int) -> Encoded: ...

    def languages_in(self, encoded: Encoded, stretches: Sequence[Stretch]) -> list[dict[str, float]]: ...


def _stretches(levels: Array, start: int, end: int) -> list[Stretch]:
    """Divide some frames at their quietest points."""
    if end - start <= _LONGEST_FRAMES:
        return [(start, end)]
    cut = start + _SHORTEST_FRAMES + int(levels[start + _SHORTEST_FRAMES : end - _SHORTEST_FRAMES].argmin())
    return [*_stretches(levels, start, cut), *_stretches(levels, cut, end)]


def _likeliest(probabilities: dict[str, float]) -> str:
    return max(probabilities, key=probabilities.__getitem__)


def _starts_of_runs(starts: Sequence[int], codes: Sequence[str]) -> list[int]:
    return [start for start, before, code in zip(starts, ["", *codes], codes, strict=False) if code != before]


def detect(model: Listener, encoded: Encoded, finds_changes: bool) -> LanguageEvidence:
    """Judge the whole utterance, and each stretch of it. Those that stand out are then encoded and judged alone."""
    frames = encoded.speech_frames
    stretches = _stretches(encoded.levels(), 0, frames) if finds_changes and frames > _LONGEST_FRAMES else []
    whole, *masked = model.languages_in(encoded, [(0, frames), *stretches])
    usual, codes = _likeliest(whole), list[str]()
    for probabilities in masked:
        before = codes[-1] if codes else usual
        codes.append(language_of(probabilities, before, _SUSPICIOUS_ODDS))
    starts = _starts_of_runs([start for start, _ in stretches], codes)
    if len(starts) < 2:
        return LanguageEvidence(whole)
    parts = (model.part(encoded, start, end) for start, end in itertools.pairwise([*starts, frames]))
    codes = [language_of(model.languages_in(part, [(0, part.speech_frames)])[0], usual) for part in parts]
    return LanguageEvidence(whole, _starts_of_runs(starts, codes)[1:])
