"""What a beam search and Whisper's decoder tell each other at each step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from asrlab.core.arrays import Array


class Extension(NamedTuple):
    """The next step of one utterance's beams."""

    parents: Sequence[int]  # for each beam, the beam of the step before that it continues
    tokens: Sequence[int]


class Prediction(NamedTuple):
    """What the decoder says after one utterance's beams."""

    logprobs: Array  # (beams, vocabulary) of the next token
    attention: Array  # (beams, heads, speech frames)
