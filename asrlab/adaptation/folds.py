"""Dividing speech into folds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from asrlab.adaptation.protocol import Speech
from asrlab.arrays import Array


def split(speech: Speech, folds: int) -> list[Speech]:
    """At most `folds` parts of about equal duration: the longest utterance first, each into the shortest part."""
    parts: list[dict[str, Array]] = [{} for _ in range(min(folds, len(speech)))]
    frames = np.zeros(len(parts))
    for key in sorted(speech, key=lambda key: (-len(speech[key]), key)):
        shortest = int(frames.argmin())
        parts[shortest][key] = speech[key]
        frames[shortest] += len(speech[key]) + 1
    return [dict(sorted(part.items())) for part in parts]


def split_pooled(speakers: Sequence[Speech], folds: int) -> list[Speech]:
    """Each of a speaker's own folds lies within one of these, and no two within the same."""
    parts: list[dict[str, Array]] = [{} for _ in range(folds)]
    for place, own in enumerate(part for speech in speakers for part in split(speech, folds)):
        parts[place % folds].update(own)
    return [dict(sorted(part.items())) for part in parts if part]
