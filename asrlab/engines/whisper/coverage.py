"""Which speech a sentence explains, judged by the frames that its tokens attend to."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from asrlab.audio import vad
from asrlab.core.arrays import Array
from asrlab.models.whisper.features import FRAME_SECONDS, Encoded

Stretch = tuple[int, int]
"""A first frame, and the frame after the last."""

_REACH_FRAMES = 15  # a token explains so many frames on either side of its peak
_END_LEAD_FRAMES = 50  # the attention of a sentence's last tokens may lie this far before its end
_MOST_TOKEN_FRAMES = 25  # the loud frames that one token can explain, wherever it attends
_SKIP_FRAMES = 50  # so many loud frames between two tokens count against a sentence in the search
_LEAST_SKIP_FRAMES, _LEAST_ISLAND_FRAMES = 35, 10  # of speech without tokens that is decoded again
_ABOVE_FLOOR_DB, _RANGE_DB = 8.0, 45.0  # a sound is so much above the quietest frames, and within the loudest's range
_PEAK_WINDOW = np.ones(9)
_VAD_LEAD_FRAMES = 25  # the VAD hears so many frames before a stretch
_CUT_FRAMES = 60  # a cut may lie this far from the end of a stretch


def peak_of(attention: Array) -> int:
    """Return the frame that a token attends to, from (heads, frames). Single frames that draw one head count little."""
    smoothed = np.convolve(np.sqrt(attention).sum(axis=0), _PEAK_WINDOW)[len(_PEAK_WINDOW) // 2 :]
    return int(smoothed[: attention.shape[1]].argmax())


def last_frame(peaks: Sequence[int]) -> int:
    """Return the frame that the last tokens attend to."""
    last = sorted(peaks[-4:])
    return last[len(last) // 2] if last else 0


def _between(peaks: Sequence[int], frames: int) -> list[Stretch]:
    """Return the stretches that are out of every token's reach."""
    borders = [-_REACH_FRAMES, *sorted(peaks), frames + _REACH_FRAMES]
    stretches = ((before + _REACH_FRAMES, after - _REACH_FRAMES) for before, after in itertools.pairwise(borders))
    return [(start, end) for start, end in stretches if end - start >= _LEAST_ISLAND_FRAMES]


def explained_share(peaks: Sequence[int], is_loud: Array) -> float:
    """Return the share of the loud frames that tokens with these peaks explain."""
    last = last_frame(peaks)
    loud_between = (int(is_loud[start:end].sum()) for start, end in _between(peaks, len(is_loud)) if end < last)
    skipped = sum(count for count in loud_between if count >= _SKIP_FRAMES)
    explained = int(is_loud[: last + 1].sum()) + _END_LEAD_FRAMES - skipped
    return min(explained, _MOST_TOKEN_FRAMES * (len(peaks) + 1), is_loud.sum()) / max(int(is_loud.sum()), 1) or 1.0


def speech_frames(utterance: Encoded, start: int, end: int) -> Array:
    """Return whether the VAD takes each of these frames for speech."""
    lead = min(start, _VAD_LEAD_FRAMES)
    probabilities = vad.of_samples(utterance.samples[start - lead : end].ravel())
    places = np.arange(lead, lead + end - start) * FRAME_SECONDS / vad.FRAME_SECONDS
    return np.asarray(probabilities[places.astype(int)] > 0.5)


def quietest(levels: Array, start: int, end: int) -> int:
    start = max(start, 0)
    return start + int(levels[start : max(end, start + 1)].argmin())


def _islands(is_sound: Array, peaks: Sequence[int]) -> list[Stretch]:
    """Return the sounds that stand between pauses, and that no token attends to."""
    edges = np.flatnonzero(np.diff(is_sound, prepend=False, append=False)).reshape(-1, 2).tolist()
    apart = _REACH_FRAMES
    return [(start, end) for start, end in edges if not any(start - apart < peak < end + apart for peak in peaks)]


def _to_pauses(stretch: Stretch, levels: Array) -> Stretch:
    """Move a stretch's ends to the pauses nearby. The words beside a long skip tend to attend to its ends."""
    (start, end), frames = stretch, len(levels)
    outward = min((end - start) // 2, _CUT_FRAMES)
    inward = outward // 2
    first = quietest(levels, max(start - outward, _REACH_FRAMES), start + inward) if start else 0
    last = quietest(levels, end - inward, min(end + outward, frames - _REACH_FRAMES)) if end < frames else frames
    return first, last


def unexplained(peaks: Sequence[int], utterance: Encoded) -> list[Stretch]:
    """Return the stretches of speech that have no token, each widened to the nearest pauses.

    A slow word looks like such a stretch too, so a short one counts only where pauses set it apart.
    """
    frames, levels, stretches = utterance.speech_frames, utterance.levels(), list[Stretch]()
    is_sound = levels > max(np.quantile(levels, 0.05) + _ABOVE_FLOOR_DB, levels.max() - _RANGE_DB)
    islands = [(first + last) // 2 for first, last in _islands(is_sound, peaks) if last - first >= _LEAST_ISLAND_FRAMES]
    for start, end in _between(peaks, frames):
        least = _LEAST_ISLAND_FRAMES if any(start <= middle < end for middle in islands) else _LEAST_SKIP_FRAMES
        heard = is_sound[start:end] | (end - start >= 3 * _LEAST_SKIP_FRAMES)  # noise may hide it from the levels
        if heard.sum() >= least and (heard & speech_frames(utterance, start, end)).sum() >= least:
            first, last = _to_pauses((start, end), levels)
            if stretches and first < stretches[-1][1] + _REACH_FRAMES:
                first = stretches.pop()[0]
            stretches.append((first, last))
    if stretches == [(0, frames)] and frames > 2 * _LEAST_SKIP_FRAMES:
        middle = quietest(levels, frames // 5, 4 * frames // 5)
        return [(0, middle), (middle, frames)]
    return [stretch for stretch in stretches if stretch != (0, frames)]
