"""Whisper's log-mel spectrogram."""

from __future__ import annotations

import functools

import numpy as np

from asrlab.core.arrays import Array

RATE, HOP, _WINDOW = 16000, 160, 400
_DYNAMIC_RANGE = 8.0  # in log10 units


@functools.cache
def _filters(bands: int) -> Array:
    """Return (bins, bands) triangles of equal area on Slaney's mel scale, which is linear below 1 kHz."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2 / 1000) / step, bands + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(step * (mels - 15)))
    hertz = np.fft.rfftfreq(_WINDOW, 1 / RATE)[:, None]
    rising, falling = (hertz - edges[:-2]) / np.diff(edges)[:-1], (edges[2:] - hertz) / np.diff(edges)[1:]
    return np.asarray(np.maximum(np.minimum(rising, falling), 0) * 2 / (edges[2:] - edges[:-2]))


def log_mel(samples: Array, frames: int, bands: int) -> Array:
    """Return (frames, bands) of samples from -1 to 1, which are padded with silence to that length."""
    padded = np.zeros(frames * HOP)
    padded[: len(samples)] = samples[: len(padded)]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(padded, _WINDOW // 2, "reflect"), _WINDOW)[::HOP][:frames]
    power = np.square(np.abs(np.fft.rfft(windows * np.hanning(_WINDOW + 1)[:-1])))
    logs = np.log10(np.maximum(power @ _filters(bands), 1e-10))
    return np.asarray((np.maximum(logs, logs.max() - _DYNAMIC_RANGE) + 4) / 4, np.float32)
