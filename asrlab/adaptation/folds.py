"""Dividing speech into folds."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from asrlab.asr.front_end import Speech
from asrlab.core.arrays import Array, spans
from asrlab.workspace.arrays import StoredArray

_LENGTH_TOLERANCE = 8  # frames by which the cuts of two copies may differ
_LEAST_FRAMES, _COMPARED_FRAMES, _SKETCH_SIZE = 40, 150, 12
_COMPARED_COLUMNS = 256  # a network's features may end in columns that are no description of the sound
_COPY_CORRELATION = 0.8  # two readings of one sentence by one speaker stay far below this
_CANDIDATES = 5  # the most alike of the utterances of about the same length are compared frame by frame
_LEAST_LIKENESS = 0.7


def _sketch(features: Array | StoredArray) -> Array:
    """Return (frames, _SKETCH_SIZE) random projections of an utterance's first frames, with their means removed."""
    count = _COMPARED_FRAMES + 2 * _LENGTH_TOLERANCE
    first = features.load(count) if isinstance(features, StoredArray) else features[:count]
    first = first[:, :_COMPARED_COLUMNS].astype(np.float32)
    first = (first - first.mean(axis=0)) / (first.std(axis=0) + 1e-6)
    return np.asarray(first @ _projection(first.shape[1]))


@functools.cache
def _projection(dimension: int) -> Array:
    return np.random.default_rng(0).standard_normal((dimension, _SKETCH_SIZE), np.float32)


def _outline(sketch: Array) -> Array:
    """Return a unit vector that hardly changes when a sketch is shifted: its covariances, at lags of 0 and 6 frames."""
    outline = np.concatenate([sketch.T @ sketch, sketch[:-6].T @ sketch[6:]]).ravel()
    return np.asarray(outline / (np.linalg.norm(outline) + 1e-9))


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
    # With fewer values, two different utterances could match by chance.
    comparable = (key for key in speech if len(speech[key]) >= _LEAST_FRAMES and speech[key].shape[1] >= _SKETCH_SIZE)
    keys = sorted(comparable, key=lambda key: (len(speech[key]), key))
    lengths = np.array([len(speech[key]) for key in keys])
    outlines = np.array([_outline(_sketch(speech[key])) for key in keys])
    sketch_of = functools.lru_cache(maxsize=4096)(lambda place: _sketch(speech[keys[place]]))
    for block in spans(len(keys), 256):
        first = int(np.searchsorted(lengths, lengths[block.start] - _LENGTH_TOLERANCE))
        for place, likeness in enumerate(outlines[block] @ outlines[first : block.stop].T, block.start):
            start = int(np.searchsorted(lengths, lengths[place] - _LENGTH_TOLERANCE))
            likeness = likeness[start - first : place - first]
            best = (
                np.argpartition(-likeness, _CANDIDATES)[:_CANDIDATES]
                if len(likeness) > _CANDIDATES
                else range(len(likeness))
            )
            candidates = (start + other for other in sorted(best) if likeness[other] > _LEAST_LIKENESS)
            copied = next((other for other in candidates if _are_copies(sketch_of(other), sketch_of(place))), place)
            originals[keys[place]] = originals[keys[copied]]
    return originals


def split(speech: Speech, folds: int, originals: Mapping[str, str] | None = None, seed: int = 0) -> list[Speech]:
    """Return at most `folds` parts of about equal duration. Copies of the same speech share a part.

    Each utterance goes into the part that is shortest so far: the longest first, or with a `seed` in random order.
    """
    originals = find_originals(speech) if originals is None else originals
    parts: list[dict[str, Any]] = [{} for _ in range(min(folds, len({originals[key] for key in speech})))]
    frames, fold_of = np.zeros(len(parts)), dict[str, int]()
    keys = sorted(speech, key=lambda key: (-len(speech[key]), key))
    for key in [keys[i] for i in np.random.default_rng(seed).permutation(len(keys))] if seed else keys:
        fold = fold_of.setdefault(originals[key], int(frames.argmin()))
        parts[fold][key] = speech[key]
        frames[fold] += len(speech[key]) + 1
    return [dict(sorted(part.items())) for part in parts]


def split_pooled(speakers: Sequence[Speech], folds: int, originals: Mapping[str, str], seed: int = 0) -> list[Speech]:
    """Deal each speaker's own folds round these. A copy of another speaker's utterance joins that utterance."""
    parts: list[dict[str, Any]] = [{} for _ in range(folds)]
    fold_of: dict[str, int] = {}
    for place, part in enumerate(part for speech in speakers for part in split(speech, folds, originals, seed)):
        for key, frames in part.items():
            parts[fold_of.setdefault(originals[key], place % folds)][key] = frames
    return [dict(sorted(part.items())) for part in parts if part]
