"""The layout of Whisper's cached features: the encoder's output, with its padding thinned.

Whisper pads every utterance to 30 s, and fails when the padding is cut off. But a few padding frames can stand for all:
the speech and half a second after it are kept, then 64 evenly spaced frames of the rest. Every attention adds to their
logits the log of the number of frames that each stands for.

The encoder turns a few per cent of the padding into attention sinks, whose vectors grow many times longer than the
others. Without one among the 64, Whisper writes a word or two and stops. The encoder then tries other frames, and at
last the whole window.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array

FRAME_SECONDS, WINDOW_FRAMES = 0.02, 1500
MARGIN_FRAMES, FAR_FRAMES = 25, 64
_LEAST_THINNED_FRAMES = 300  # with less padding than this, thinning would save little
_PADDING, _QUIET, _LOUD = 0, 1, 2


def kept_frames(speech_frames: int, offset: float = 0.5) -> tuple[int, Array]:
    """Return how many frames are kept from the start, and the positions of the far ones.

    `offset` says where each far frame lies among the frames that it stands for, from 0 to 1.
    """
    near = speech_frames + MARGIN_FRAMES
    rest = WINDOW_FRAMES - near
    if rest <= _LEAST_THINNED_FRAMES:
        return WINDOW_FRAMES, np.zeros(0, int)
    return near, near + ((np.arange(FAR_FRAMES) + offset) * rest / FAR_FRAMES).astype(int)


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
    """One utterance. As a feature matrix, two further columns hold what is not the encoder's output."""

    vectors: Array  # (kept frames, width)
    is_loud: Array  # (speech frames,) whether each has about the energy of speech
    language_token: int  # the start token, until the language is known

    @property
    def speech_frames(self) -> int:
        return len(self.is_loud)

    def to_matrix(self) -> Array:
        """Return the feature matrix, without a language."""
        kinds = np.full(len(self.vectors), _PADDING)
        kinds[: self.speech_frames] = np.where(self.is_loud, _LOUD, _QUIET)
        language = np.zeros(len(kinds))
        return np.column_stack([self.vectors.clip(-65000, 65000), kinds, language]).astype(np.float16)

    @classmethod
    def of_matrix(cls, matrix: Array, start_token: int) -> Encoded:
        kinds = matrix[:, -2]
        return cls(matrix[:, :-2], kinds[kinds != _PADDING] == _LOUD, start_token + int(matrix[0, -1]))
