"""The layout of Whisper's cached features: the encoder's output, with its padding thinned.

Whisper pads every utterance to 30 s, and fails when the padding is cut off. But a few padding frames can stand for all:
the speech and half a second after it are kept, then 64 evenly spaced frames of the rest. Every attention adds to their
logits the log of the number of frames that each stands for.

The encoder turns a few per cent of the padding into attention sinks, whose vectors grow many times longer than the
others. Without one among the 64, Whisper writes a word or two and stops. Sinks arise at the same positions in any
utterance, so the 64 are chosen to have their share of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array

FRAME_SECONDS = 0.02
FRAME_SAMPLES = 320
WINDOW_FRAMES = 1500
MARGIN_FRAMES, FAR_FRAMES = 25, 64
SINK_LENGTH = 5.0  # a vector this many times longer than the median is an attention sink
_PADDING, _QUIET, _LOUD = 0, 1, 2
_PAUSE_WINDOW = np.hanning(15)


def kept_frames(speech_frames: int, lengths_in_silence: Callable[[], Array]) -> tuple[int, Array]:
    """Return how many frames are kept from the start, and the positions of the far ones.

    `lengths_in_silence` gives the (WINDOW_FRAMES,) lengths of the encoder's vectors, against their median.
    """
    near = speech_frames + MARGIN_FRAMES
    if WINDOW_FRAMES - near <= FAR_FRAMES:
        return WINDOW_FRAMES, np.zeros(0, int)
    lengths, groups = lengths_in_silence(), np.array_split(np.arange(near, WINDOW_FRAMES), FAR_FRAMES)
    middles = [group[len(group) // 2] for group in groups]
    far = np.array(
        [
            middle if lengths[middle] < SINK_LENGTH else group[lengths[group].argmin()]
            for middle, group in zip(middles, groups, strict=True)
        ]
    )
    longest = np.array([group[lengths[group].argmax()] for group in groups])
    sinks = math.ceil(FAR_FRAMES * (lengths[near:] >= SINK_LENGTH).mean())
    chosen = np.argsort(-lengths[longest], kind="stable")[:sinks]
    far[chosen] = longest[chosen]
    return near, far


def key_bias(frames: int) -> Array:
    """Return what each attention adds to its logits, for an utterance with so many kept frames."""
    bias = np.zeros(frames, np.float32)
    if frames < WINDOW_FRAMES:
        bias[-FAR_FRAMES:] = math.log((WINDOW_FRAMES - frames + FAR_FRAMES) / FAR_FRAMES)
    return bias


def with_language(matrix: Array, language_token: int, start_token: int) -> Array:
    """Return a copy of a feature matrix with this language."""
    marked = matrix.copy()
    marked[:, -1] = language_token - start_token  # small enough to be exact in float16
    return marked


class Encoded(NamedTuple):
    """One utterance. As a feature matrix, it is the vectors, then the samples, and then two columns of marks."""

    vectors: Array  # (kept frames, width)
    samples: Array  # (speech frames, FRAME_SAMPLES) from -1 to 1, so that a part can be encoded by itself
    is_loud: Array  # (speech frames,) whether each has about the energy of speech
    language_token: int  # the start token, until the language is known

    @property
    def speech_frames(self) -> int:
        return len(self.is_loud)

    def levels(self) -> Array:
        """Return the (speech frames,) level in dB, smoothed so that the middle of a pause is its lowest point."""
        decibels = 10 * np.log10(np.square(self.samples, dtype=np.float32).mean(axis=1) + 1e-9)
        padded = np.pad(decibels, len(_PAUSE_WINDOW) // 2, "edge")
        return np.convolve(padded, _PAUSE_WINDOW / _PAUSE_WINDOW.sum(), "valid")

    def to_matrix(self) -> Array:
        """Return the feature matrix, without a language."""
        kinds = np.full(len(self.vectors), _PADDING)
        kinds[: self.speech_frames] = np.where(self.is_loud, _LOUD, _QUIET)
        samples = np.pad(self.samples, [(0, len(kinds) - self.speech_frames), (0, 0)])
        language = np.zeros(len(kinds))
        return np.column_stack([self.vectors.clip(-65000, 65000), samples, kinds, language]).astype(np.float16)

    @classmethod
    def of_matrix(cls, matrix: Array, start_token: int) -> Encoded:
        vectors, samples, marks = np.split(matrix, [-FRAME_SAMPLES - 2, -2], axis=1)
        is_loud = marks[marks[:, 0] != _PADDING, 0] == _LOUD
        return cls(vectors, samples[: len(is_loud)], is_loud, start_token + int(marks[0, 1]))
