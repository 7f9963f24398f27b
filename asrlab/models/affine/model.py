"""The base of the networks that are adapted by affine transforms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np

from asrlab.asr.learner import Aligned
from asrlab.asr.model import Model
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.migrations import require_known_format
from asrlab.models.affine.statistics import GradientOptions, Moments, sum_gradients

_FORMAT = 1


class EntropySteps(NamedTuple):
    steps: int
    rate: float
    temperature: float
    entropy_share: float


@dataclass(frozen=True, eq=False)
class Adaptation:
    transforms: Mapping[int, Array] = field(default_factory=dict)  # by layer, W of h + W'[h, 1]: (width + 1, width)
    entropy: EntropySteps | None = None  # taken on each utterance, before it is scored


class AffineDefaults(NamedTuple):
    """The options of estimator=affine that suit a kind of network, where the user sets none."""

    lengths: tuple[float, ...]
    temperature: float


@dataclass(frozen=True, eq=False, kw_only=True)
class AffineModel(Model):
    """A network with affine transforms of its hidden vectors. It is loaded only where it runs, in the workers."""

    adaptation: Adaptation = field(default_factory=Adaptation)

    has_costly_passes: ClassVar[bool] = True
    affine_defaults: ClassVar[AffineDefaults]

    @property
    def parameters(self) -> Adaptation:
        return self.adaptation

    def with_parameters(self, parameters: Adaptation) -> Self:
        return replace(self, adaptation=parameters)

    def save(self, path: Path) -> None:
        arrays = {f"layer{number}": weights for number, weights in self.adaptation.transforms.items()}
        if self.adaptation.entropy:
            arrays["entropy"] = np.array(self.adaptation.entropy)
        save_arrays(path, {"format": np.array(_FORMAT), **arrays})

    def restored(self, path: Path) -> Self:
        arrays = load_arrays(path)
        require_known_format(path, arrays["format"], _FORMAT)
        transforms = {int(name[5:]): weights for name, weights in arrays.items() if name.startswith("layer")}
        entropy = arrays["entropy"].tolist() if "entropy" in arrays else None
        return self.with_parameters(Adaptation(transforms, entropy and EntropySteps(int(entropy[0]), *entropy[1:])))

    @abstractmethod
    def transformed_layers(self, options: GradientOptions) -> tuple[tuple[int, ...], int]:
        """Return the numbers of the layers that get a transform, and the width of their vectors."""

    @abstractmethod
    def gradients(self, utterance: Aligned, options: GradientOptions) -> dict[str, Array]:
        """Return those layers' vectors and the gradients of `loss` there, as `pack_gradients` gives them."""

    @abstractmethod
    def loss(self, utterance: Aligned, options: GradientOptions) -> float:
        """Return the negative log probability of the utterance's tokens."""

    def statistics(self, utterances: Iterable[Aligned], options: GradientOptions) -> Moments:
        return self.statistics_and_losses(utterances, options)[0]

    def statistics_and_losses(
        self, utterances: Iterable[Aligned], options: GradientOptions
    ) -> tuple[Moments, list[float]]:
        """Gather the statistics in this process. Each utterance's `loss` comes with them at no cost."""
        losses = []

        def gradients(utterance: Aligned) -> dict[str, Array]:
            packed = self.gradients(utterance, options)
            losses.append(float(packed["loss"]))
            return packed

        return sum_gradients(map(gradients, utterances), *self.transformed_layers(options)), losses
