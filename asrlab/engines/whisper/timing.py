"""Word times from the decoder's cross-attention, by dynamic time warping (DTW)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.models.whisper.tokens import WhisperTokens
from asrlab.text.scripts import has_unspaced

_SMOOTHING_FRAMES = 5
_LEAD_FRAMES = 3  # the attention reaches a word a little before its sound
_PAUSE_FRAMES = 8  # a quiet stretch this long is no part of a word


def token_starts(attention: Array) -> Array:
    """Return each token's first frame, from (heads, tokens, frames) attention."""
    standard = (attention - attention.mean(axis=1, keepdims=True)) / (attention.std(axis=1, keepdims=True) + 1e-9)
    padded = np.pad(standard.mean(axis=0), [(0, 0), (_SMOOTHING_FRAMES // 2,) * 2], "edge")
    return best_starts(np.median(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHING_FRAMES, axis=1), axis=2))


def best_starts(gains: Array) -> Array:
    """Return each token's first frame on the best path through (tokens, frames) gains. Each frame has one token."""
    tokens, frames = gains.shape
    # best[t] is the gain of the best path on which the tokens so far fill the frames before t.
    sums = np.pad(gains.cumsum(axis=1), [(0, 0), (1, 0)])
    best, entries = sums[0], []
    for token in range(1, tokens):
        entries.append(best - sums[token])
        best = np.maximum.accumulate(entries[-1]) + sums[token]
    starts = [frames]
    for entry in reversed(entries):
        starts.append(int(entry[: starts[-1] + 1].argmax()))
    return np.array([0, *starts[:0:-1]])


def _without_pauses(start: int, end: int, is_loud: Array) -> tuple[int, int]:
    """Return a word's span without a pause at either end. DTW gives every frame to some word."""
    loud = start + np.flatnonzero(is_loud[start:end])
    if not len(loud):
        return start, end
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > 2 * _PAUSE_FRAMES) + 1)
    longest = max(runs, key=len)
    first, last = int(longest[0]), int(longest[-1]) + 1
    return first - 2 if first - start > _PAUSE_FRAMES else start, last + 2 if end - last > _PAUSE_FRAMES else end


def _letter_ends(letters: int, pieces: Sequence[bytes], borders: Sequence[int]) -> tuple[int, ...]:
    """Return the frame after each letter of a word. Its tokens have the bytes `pieces`, and lie between `borders`."""
    counts = [len(text.decode(errors="ignore").strip()) for text in itertools.accumulate(pieces, initial=b"")]
    return tuple(np.interp(range(1, letters + 1), counts, borders).round().astype(int).tolist())


def timed_hypothesis(
    vocabulary: WhisperTokens, tokens: Sequence[int], logprobs: Array, attention: Array, is_loud: Array
) -> Hypothesis:
    """Return a sentence's written words. A word's confidence is the geometric mean of its tokens' probabilities."""
    words = vocabulary.words(tokens)
    starts = np.minimum(token_starts(attention), len(is_loud) - 1).tolist()
    spans, confidences, letter_ends = [], [], []
    for word, positions in words:
        spoken = [
            i for i in positions if any(byte > 127 or chr(byte).isalnum() for byte in vocabulary.bytes_of(tokens[i]))
        ]
        start, end = _without_pauses(starts[positions.start], starts[positions.stop], is_loud)
        spans.append((start + min(_LEAD_FRAMES, (end - start) // 2), end))
        confidences.append(round(float(np.exp(logprobs[spoken or list(positions)].mean())), 4))
        pieces = [vocabulary.bytes_of(tokens[i]) for i in positions]
        ends = np.clip([starts[i + 1] + _LEAD_FRAMES for i in positions], *spans[-1])
        letter_ends.append(_letter_ends(len(word), pieces, [spans[-1][0], *ends]) if has_unspaced(word) else ())
    texts = tuple(word for word, _ in words)
    return Hypothesis(texts, tuple(tokens), tuple(spans), tuple(confidences), letter_ends=tuple(letter_ends))
