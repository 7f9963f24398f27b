"""The additive statistics from which a network's affine transforms are estimated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array

_FRAMES_AT_ONCE = 3000


class GradientOptions(NamedTuple):
    every: int  # a transform stands before layer 0, and before each layer this far on
    clip: float  # no frame's gradient is longer than this quantile of the utterance's
    temperature: float  # divides the log posteriors in the loss


@dataclass(frozen=True, eq=False)
class Moments:
    """With x = [h, 1] the vector that enters a layer, and d the gradient there."""

    layers: tuple[int, ...]
    frames: float
    xx: Array  # (layers, width + 1, width + 1) float32
    xd: Array  # (layers, width + 1, width)
    dd: Array  # (layers, width, width)

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.layers, self.frames + other.frames, self.xx + other.xx, self.xd + other.xd, self.dd + other.dd
        )

    def __sub__(self, other: Moments) -> Moments:
        return Moments(
            self.layers, self.frames - other.frames, self.xx - other.xx, self.xd - other.xd, self.dd - other.dd
        )

    def __truediv__(self, divisor: float) -> Moments:
        return Moments(self.layers, self.frames / divisor, self.xx / divisor, self.xd / divisor, self.dd / divisor)


def pack_gradients(
    gradients: Sequence[tuple[Array, Array]], loss: float, weights: Array, clip: float
) -> dict[str, Array]:
    """Pack one utterance's loss, and its vectors and gradients for each layer, in half precision.

    `weights` has one for each frame.
    """
    packed = {"loss": np.array(loss)}
    for i, (hidden, gradient) in enumerate(gradients):
        norms = np.maximum(np.linalg.norm(gradient, axis=1), 1e-30)
        # A layer may have more frames than the output.
        own_weights = weights[np.arange(len(hidden)) * len(weights) // len(hidden)]
        packed[f"length{i}"] = (np.minimum(norms, np.quantile(norms, clip)) * own_weights).astype(np.float32)
        packed[f"direction{i}"] = (gradient / norms[:, None]).astype(np.float16)
        packed[f"hidden{i}"] = hidden.clip(-65000, 65000).astype(np.float16)
    return packed


def sum_gradients(utterances: Iterable[Mapping[str, Array]], layers: tuple[int, ...], width: int) -> Moments:
    shapes = (width + 1, width + 1), (width + 1, width), (width, width)
    xx, xd, dd = (np.zeros((len(layers), *shape), np.float32) for shape in shapes)
    frames, waiting = 0, list[Mapping[str, Array]]()

    def add_waiting() -> None:
        for i in range(len(layers)):
            hidden = np.concatenate([packed[f"hidden{i}"] for packed in waiting], dtype=np.float32)
            x = np.column_stack([hidden, np.ones(len(hidden), np.float32)])
            d = np.concatenate([packed[f"direction{i}"] * packed[f"length{i}"][:, None] for packed in waiting])
            xx[i] += x.T @ x
            xd[i] += x.T @ d
            dd[i] += d.T @ d
        waiting.clear()

    for packed in utterances:
        frames += len(packed["length0"])
        waiting.append(packed)
        if sum(len(pending["length0"]) for pending in waiting) >= _FRAMES_AT_ONCE:
            add_waiting()
    if waiting:
        add_waiting()
    return Moments(layers, frames, xx, xd, dd)
