"""Choosing a step's length without references, by the loss of held-out speech on its own hypotheses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from asrlab.asr.front_end import Speech

_MOST_SECONDS, _LEAST_SECONDS, _SHARE = 90, 20, 1 / 6
_LEAST_T = 2.0


def trial_sample(folds: Sequence[Speech], frame_seconds: float) -> list[Speech]:
    """Return evenly spaced utterances of the folds, since each length tried costs a pass over them."""
    keys = sorted(key for fold in folds for key in fold)
    seconds = frame_seconds * sum(len(frames) for fold in folds for frames in fold.values())
    wanted = min(max(_SHARE * seconds, _LEAST_SECONDS), _MOST_SECONDS)
    count = min(math.ceil(len(keys) * wanted / max(seconds, 1e-9)), len(keys))
    chosen = {keys[i * len(keys) // count] for i in range(count)}
    return [{key: frames for key, frames in fold.items() if key in chosen} for fold in folds]


def choose_length(lengths: Sequence[float], losses: Callable[[float], Sequence[float]]) -> float:
    """Go to the next length while that clearly lowers the loss. `losses` has one for each utterance."""
    best, *longer = lengths
    before = np.array(losses(best) if longer else [])
    for length in longer:
        after = np.array(losses(length))
        gains = before - after
        if len(gains) < 2 or gains.mean() <= _LEAST_T * gains.std(ddof=1) / math.sqrt(len(gains)):
            break
        best, before = length, after
    return best
