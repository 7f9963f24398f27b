"""Operations along the time axis that the front ends share. The first and last frames repeat."""

from __future__ import annotations

import numpy as np

from asrlab.core.arrays import Array


def shifted(frames: Array, offset: int) -> Array:
    return np.asarray(frames[np.clip(np.arange(len(frames)) + offset, 0, max(len(frames) - 1, 0))])


def slope_filter(window: int) -> Array:
    """Return the (2 window + 1,) filter taps that give the least-squares slope."""
    taps = np.arange(-window, window + 1.0)
    return np.asarray(taps / (taps**2).sum())


def filtered(frames: Array, taps: Array) -> Array:
    return np.asarray(sum(tap * shifted(frames, i - len(taps) // 2) for i, tap in enumerate(taps)))
