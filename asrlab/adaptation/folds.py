"""Dividing speech into folds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from asrlab.asr.front_end import Speech
from asrlab.core.arrays import Array

_LENGTH_TOLERANCE = 8  # frames by which the cuts of two copies may differ
_LEAST_FRAMES, _COMPARED_FRAMES, _SKETCH_SIZE = 40, 150, 12
_COPY_CORRELATION = 0.8  # two readings of one sentence by one speaker stay far below this


def _can_be_compared(features: Array) -> bool:
    """Return whether there are enough values that two different utterances cannot match by chance."""
    return len(features) >= _LEAST_FRAMES and features.shape[1] >= _SKETCH_SIZE


def _sketch(features: Array) -> Array:
    """Return (frames, _SKETCH_SIZE) random projections of an utterance's first frames, with their means removed."""
    first = features[: _COMPARED_FRAMES + 2 * _LENGTH_TOLERANCE].astype(np.float32)
    first = (first - first.mean(axis=0)) / (first.std(axis=0) + 1e-6)
    return np.asarray(first @ np.random.default_rng(0).standard_normal((first.shape[1], _SKETCH_SIZE), np.float32))


def _are_copies(a: Array, b: Array) -> bool:
    """Return whether two sketches are the same, with one shifted by up to `_LENGTH_TOLERANCE` frames."""
    frames = min(len(a), len(b))
    middle = a[_LENGTH_TOLERANCE : frames - _LENGTH_TOLERANCE].ravel()
    shifted = np.lib.stride_tricks.sliding_window_view(b[:frames].ravel(), len(middle))[::_SKETCH_SIZE]
    scale = np.linalg.norm(middle) * np.linalg.norm(shifted[_LENGTH_TOLERANCE])
    return bool((shifted @ middle).max() > _COPY_CORRELATION * scale)


def find_originals(speech: Speech) -> dict[str, str]:
    """Map each utterance to the first one with the same sound, which is itself unless it is a copy.

    Copies come from a file that was listed twice or converted, or from channels that hear the same voice.
    """
    originals = {key: key for key in speech}
    earlier: list[tuple[str, Array]] = []
    for key in sorted((key for key in speech if _can_be_compared(speech[key])), key=lambda k: (len(speech[k]), k)):
        earlier = [
            (other, sketch) for other, sketch in earlier if len(speech[key]) - len(speech[other]) <= _LENGTH_TOLERANCE
        ]
        sketch = _sketch(speech[key])
        originals[key] = next((originals[other] for other, theirs in earlier if _are_copies(theirs, sketch)), key)
        earlier.append((key, sketch))
    return originals


def split(speech: Speech, folds: int) -> list[Speech]:
    """Return at most `folds` parts of about equal duration. Copies of the same speech share a part.

    The longest utterance comes first, and each goes into the part that is shortest so far.
    """
    originals = find_originals(speech)
    parts: list[dict[str, Array]] = [{} for _ in range(min(folds, len(set(originals.values()))))]
    frames, fold_of = np.zeros(len(parts)), dict[str, int]()
    for key in sorted(speech, key=lambda key: (-len(speech[key]), key)):
        fold = fold_of.setdefault(originals[key], int(frames.argmin()))
        parts[fold][key] = speech[key]
        frames[fold] += len(speech[key]) + 1
    return [dict(sorted(part.items())) for part in parts]


def split_pooled(speakers: Sequence[Speech], folds: int) -> list[Speech]:
    """Deal each speaker's own folds round these. A copy of another speaker's utterance joins that utterance."""
    originals = find_originals({key: frames for speech in speakers for key, frames in speech.items()})
    parts: list[dict[str, Array]] = [{} for _ in range(folds)]
    fold_of: dict[str, int] = {}
    for place, part in enumerate(part for speech in speakers for part in split(speech, folds)):
        for key, frames in part.items():
            parts[fold_of.setdefault(originals[key], place % folds)][key] = frames
    return [dict(sorted(part.items())) for part in parts if part]
