"""How a recording's channels relate, so that each voice is transcribed once.

Channels are recognised apart only when each voice is clearly louder in one of them. What leaks into the others is then
muted there. In every other case they are mixed, which is always safe.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array

WINDOW_SECONDS = 0.25
_ANALYSIS_RATE = 8000
_LONGEST_DELAY_SECONDS = 0.03  # between two microphones
_DIFFERENT_ENERGY = 0.01  # channels differ when this share of their energy is lost in the mix
_LOUD_DB = -30.0  # a window counts within this much of the recording's loud windows
_DOMINANT_DB = 10.0  # by this much a voice is louder in its own channel
_NEGLIGIBLE_LEAK_DB = -50.0
_LEAK_MARGIN_DB = 9.0  # a leak varies by this much with the sound and the room
_SAME_SOUND_CORRELATION = 0.5
_LEAST_OWN_WINDOWS, _LEAST_SHARED_WINDOWS, _LEAST_SHARED_PART = 2, 3, 0.02
_INVERTED_CORRELATION = -0.3
_GATE_FRAME_SECONDS = 0.025


class Channels(NamedTuple):
    """What a comparison of a recording's channels found."""

    differ: bool = False
    polarity: Sequence[int] = ()  # each channel's sign in the mix; empty when none is inverted
    voices: Sequence[int] = ()  # the channels with a voice of their own; empty when they should be mixed
    crosstalk: Sequence[Sequence[float]] = ()  # [to][from], as a share of the power; 0 where it is negligible


def _ratio(decibels: float) -> float:
    return float(10 ** (decibels / 10))


def _similarity(windows: Array, rate: float) -> Array:
    """Return each window's (channels, channels) correlations at the best delay, from (windows, samples, channels)."""
    from scipy import fft

    count, length, channels = windows.shape
    delay = round(_LONGEST_DELAY_SECONDS * rate)
    size = fft.next_fast_len(length + delay, real=True)
    spectra = fft.rfft(windows / np.maximum(np.linalg.norm(windows, axis=1, keepdims=True), 1e-12), size, axis=1)
    similarity = np.zeros((count, channels, channels), np.float32)
    for a, b in itertools.combinations(range(channels), 2):
        correlation = np.abs(fft.irfft(spectra[..., a] * spectra[..., b].conj(), size, axis=1))
        similarity[:, a, b] = similarity[:, b, a] = correlation[:, np.arange(-delay, delay + 1)].max(axis=1)
    return similarity


def _polarity(covariance: Array) -> list[int]:
    loudest = int(covariance.diagonal().argmax())
    scales = np.sqrt(covariance.diagonal() * covariance[loudest, loudest])
    inverted = covariance[loudest] < _INVERTED_CORRELATION * scales
    return np.where(inverted, -1, 1).tolist() if inverted.any() else []


def _is_leak(power: Array, channel: int, crosstalk: Array) -> Array:
    """Return, for each row of (frames, channels) powers, whether the other channels explain what `channel` holds."""
    limits = np.minimum(crosstalk * _ratio(_LEAK_MARGIN_DB), 1.0)
    return np.asarray(power[:, channel] < (power * limits).max(axis=1))


def _separate_voices(power: Array, similarity: Array) -> tuple[list[int], Array]:
    """Return the channels with their own voice and the crosstalk, from (windows, channels) powers."""
    count = power.shape[1]
    crosstalk = np.zeros((count, count))
    loud = power.max(axis=1) > _ratio(_LOUD_DB) * np.quantile(power.max(axis=1), 0.99)
    power, similarity = power[loud], similarity[loud]
    ranked = np.sort(power, axis=1)
    owner = np.where(ranked[:, -1] > _ratio(_DOMINANT_DB) * ranked[:, -2], power.argmax(axis=1), -1)
    voices = [channel for channel in range(count) if (owner == channel).sum() >= _LEAST_OWN_WINDOWS]
    if len(voices) < 2:
        return [], crosstalk
    for source, target in itertools.permutations(voices, 2):
        leak = np.median(power[owner == source, target] / power[owner == source, source])
        crosstalk[target, source] = float(f"{leak:.2g}") if leak > _ratio(_NEGLIGIBLE_LEAK_DB) else 0.0
    # A voice in the middle would be heard in two channels.
    audible = {channel: ~_is_leak(power, channel, crosstalk[channel]) for channel in voices}
    shared = np.zeros(len(power), bool)
    for a, b in itertools.combinations(voices, 2):
        comparable = np.minimum(power[:, a], power[:, b]) * _ratio(_DOMINANT_DB) > ranked[:, -1]
        shared |= audible[a] & audible[b] & comparable & (similarity[:, a, b] > _SAME_SOUND_CORRELATION)
        shared |= comparable & (similarity[:, a, b] > 0.9)
    # A voice that is loudest in channels without a voice of their own would be lost.
    shared |= ranked[:, -1] > _ratio(_DOMINANT_DB) * power[:, voices].max(axis=1)
    if shared.sum() >= max(_LEAST_SHARED_WINDOWS, _LEAST_SHARED_PART * len(power)):
        return [], crosstalk
    return voices, crosstalk


def compare_channels(blocks: Iterable[Array], rate: int, count: int) -> Channels:
    """Compare `count` channels over a whole recording, which comes as (samples, channels) blocks."""
    step = max(rate // _ANALYSIS_RATE, 1)
    length = max(round(WINDOW_SECONDS * rate / step), 1)
    covariance = np.zeros((count, count))
    powers, similarities = [], []
    for block in map(np.nan_to_num, blocks):
        covariance += block.T @ block
        thinned = block[::step]
        windows = thinned[: len(thinned) // length * length].reshape(-1, length, count)
        windows = windows - windows.mean(axis=1, keepdims=True)
        powers.append(np.square(windows).mean(axis=1))
        similarities.append(_similarity(windows, rate / step))
    energy = covariance.trace()
    if energy - covariance.sum() / count <= _DIFFERENT_ENERGY * energy:
        return Channels()
    if not sum(map(len, powers)):
        return Channels(True, _polarity(covariance))
    voices, crosstalk = _separate_voices(np.concatenate(powers), np.concatenate(similarities))
    return Channels(True, _polarity(covariance), voices, crosstalk.tolist() if voices else ())


def without_crosstalk(samples: Array, rate: int, channel: int, crosstalk: Sequence[float]) -> Array:
    """Return one channel of (samples, channels), muted where it holds only the leak of another."""
    from scipy.ndimage import uniform_filter1d

    if not len(samples):
        return samples[:, channel]
    step = max(round(_GATE_FRAME_SECONDS * rate), 1)
    starts = np.arange(0, len(samples), step)
    power = np.add.reduceat(np.square(samples - samples.mean(axis=0), dtype=np.float64), starts)
    power = uniform_filter1d(power, round(WINDOW_SECONDS / _GATE_FRAME_SECONDS), axis=0)
    gain = np.interp(np.arange(len(samples)), starts + step / 2, ~_is_leak(power, channel, np.array(crosstalk)))
    return np.asarray(samples[:, channel] * gain, np.float32)
