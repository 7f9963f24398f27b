"""Choosing a step's length without references, by the loss of held-out speech on its own hypotheses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from asrlab.asr.front_end import Speech
from asrlab.asr.model import StepTrial

_LEAST_SECONDS = 20
_LEAST_T = 2.0


def trial_sample(folds: Sequence[Speech], frame_seconds: float, trial: StepTrial) -> list[Speech]:
    """Return evenly spaced utterances of the folds, since each length tried costs a pass over them."""
    keys = sorted(key for fold in folds for key in fold)
    seconds = frame_seconds * sum(len(frames) for fold in folds for frames in fold.values())
    wanted = min(max(trial.share * seconds, _LEAST_SECONDS), trial.most_seconds)
    count = min(math.ceil(len(keys) * wanted / max(seconds, 1e-9)), len(keys))
    chosen = {keys[i * len(keys) // count] for i in range(count)}
    return [{key: frames for key, frames in fold.items() if key in chosen} for fold in folds]


def choose_length(
    lengths: Sequence[float],
    losses: Callable[[float], Sequence[float]],
    overshoots: bool = False,
    least_gain: float = 0,
) -> float:
    """Go to the next length while that clearly lowers the loss. `losses` has one for each utterance.

    With `overshoots`, each length is compared with the first. The first step must gain `least_gain` in all.
    """
    best, *longer = lengths
    before = np.array(losses(best) if longer else [])
    for length in longer:
        after = np.array(losses(length))
        gains = before - after
        if len(gains) < 2 or gains.mean() <= _LEAST_T * gains.std(ddof=1) / math.sqrt(len(gains)):
            break
        if best == lengths[0] and gains.sum() < least_gain:
            break
        best, before = length, before if overshoots else after
    return best
