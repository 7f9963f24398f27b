"""A Hugging Face CTC checkpoint as an acoustic model. Its network is loaded only where it runs, in the workers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asrlab.asr.model import Aligned, NetworkModel, Scorer, SearchDefaults
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.errors import InputError
from asrlab.models.affine.statistics import Moments, Wanted, sum_traces, trace_of
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.hub import Checkpoint

if TYPE_CHECKING:
    from asrlab.models.ctc.network import Network

_FORMAT = 1
_SHORTEST_SECONDS = 0.1
# Tuned on the tuning sets.
_SEARCH = SearchDefaults(lm_weight=1.3, insertion_penalty=0.0, beam=10.0)


def _network(checkpoint: Checkpoint) -> Network:
    from asrlab.models.ctc.network import load_network

    return load_network(checkpoint)


@dataclass(frozen=True)
class CtcFrontEnd:
    checkpoint: Checkpoint
    sample_rate: int
    frame_seconds: float

    def cepstra(self, samples: Array) -> Array:
        if not len(samples):
            return np.zeros((0, 1), np.float32)
        lacking = max(round(_SHORTEST_SECONDS * self.sample_rate) - len(samples), 0)
        return _network(self.checkpoint).features(np.pad(samples, (0, lacking)))

    def features(self, cepstra: Iterable[Array]) -> list[Array]:
        return list(cepstra)


class EntropySteps(NamedTuple):
    steps: int
    rate: float
    temperature: float
    entropy_share: float


@dataclass(frozen=True, eq=False)
class Adaptation:
    transforms: Mapping[int, Array] = field(default_factory=dict)  # by layer, W of h + W'[h, 1]: (width + 1, width)
    entropy: EntropySteps | None = None  # taken on each utterance, before it is scored


@dataclass(frozen=True, eq=False)
class CtcModel(NetworkModel):
    front_end: CtcFrontEnd
    phonetics: Tokens
    state_phones: Array
    files: Mapping[str, Path]
    depth: int  # layers
    width: int
    revision: str | None = None
    adaptation: Adaptation = field(default_factory=Adaptation)
    family: str = "ctc"

    @property
    def search_defaults(self) -> SearchDefaults:
        return _SEARCH

    @property
    def parameters(self) -> Adaptation:
        return self.adaptation

    def with_parameters(self, parameters: Adaptation) -> CtcModel:
        return replace(self, adaptation=parameters)

    def save(self, path: Path) -> None:
        arrays = {f"layer{number}": weights for number, weights in self.adaptation.transforms.items()}
        if self.adaptation.entropy:
            arrays["entropy"] = np.array(self.adaptation.entropy)
        save_arrays(path, {"format": np.array(_FORMAT), **arrays})

    def restored(self, path: Path) -> CtcModel:
        arrays = load_arrays(path)
        if arrays["format"] != _FORMAT:
            raise InputError(f"{path}: format {arrays['format']} comes from a later asrlab. Upgrade.")
        transforms = {int(name[5:]): weights for name, weights in arrays.items() if name.startswith("layer")}
        entropy = arrays["entropy"].tolist() if "entropy" in arrays else None
        return self.with_parameters(Adaptation(transforms, entropy and EntropySteps(int(entropy[0]), *entropy[1:])))

    def log_posteriors(self, features: Array) -> Array:
        """(frames, outputs)"""
        import torch

        from asrlab.models.ctc.entropy import adapted_logits
        from asrlab.models.ctc.network import log_posteriors, with_last_frame

        network, tokens = _network(self.front_end.checkpoint), self.phonetics
        if self.adaptation.entropy:
            logits = adapted_logits(network, features, tokens.blank, self.adaptation.entropy)
        else:
            with torch.no_grad():
                logits = network.logits(features, self.adaptation.transforms)
        return with_last_frame(log_posteriors(logits, tokens), tokens).cpu().numpy()

    def scorer(self, states: Array) -> Scorer:
        return lambda features, scale: np.ascontiguousarray(
            self.log_posteriors(features)[:, states] * np.float32(scale)
        )

    def _targets(self, states: Array) -> Array:
        return np.asarray(states[self.phonetics.emitted(states)])

    def _layers(self, wanted: Wanted) -> tuple[int, ...]:
        return tuple(range(0, self.depth, wanted.every))

    def trace(self, aligned: Aligned, wanted: Wanted) -> dict[str, Array]:
        from asrlab.models.ctc.network import ctc_loss, log_posteriors

        network, tokens, targets = _network(self.front_end.checkpoint), self.phonetics, self._targets(aligned.states)
        gradients = network.gradients(
            aligned.features,
            self.adaptation.transforms,
            lambda logits: ctc_loss(log_posteriors(logits, tokens) / wanted.temperature, targets, tokens),
            self._layers(wanted),
        )
        return trace_of(gradients, aligned.weights[:-1], wanted.clip)

    def summed(self, traces: Iterable[Mapping[str, Array]], wanted: Wanted) -> Moments:
        return sum_traces(traces, self._layers(wanted), self.width)

    def loss(self, aligned: Aligned, wanted: Wanted) -> float:
        """The negative log probability of the path's tokens, in any alignment."""
        import torch

        from asrlab.models.ctc.network import ctc_loss

        logs = torch.tensor(self.log_posteriors(aligned.features)[:-1]) / wanted.temperature
        return float(ctc_loss(logs, self._targets(aligned.states), self.phonetics))
