"""A Hugging Face CTC checkpoint as an acoustic model. Its network is loaded only where it runs, in the workers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from asrlab.asr.learner import Aligned
from asrlab.core.arrays import Array
from asrlab.models.affine.model import AffineDefaults, AffineModel
from asrlab.models.affine.statistics import GradientOptions, pack_gradients
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.ctc.units import TokenUnits
from asrlab.models.hub import Checkpoint
from asrlab.wfst.frame_model import FrameModel, Scorer, SearchDefaults

if TYPE_CHECKING:
    from asrlab.models.ctc.network import CtcNetwork

_SHORTEST_SECONDS = 0.1
_FOREIGN_SHARE = 0.08  # of the tokens; German adds three letters to the alphabet
_IMPOSSIBLE = -100.0  # the log probability of a token that has no frame
# Tuned on the tuning sets.
_SEARCH = SearchDefaults(lm_weight=1.3, insertion_penalty=0.0, beam=10.0)


def _network(checkpoint: Checkpoint) -> CtcNetwork:
    from asrlab.models.ctc.network import load_network

    return load_network(checkpoint)


@dataclass(frozen=True)
class CtcFrontEnd:
    checkpoint: Checkpoint
    sample_rate: int
    frame_seconds: float
    version: int = 2  # of the computation, for the cache

    is_per_utterance: ClassVar[bool] = True

    def cepstra(self, samples: Array) -> Array:
        if not len(samples):
            return np.zeros((0, 1), np.float32)
        lacking = max(round(_SHORTEST_SECONDS * self.sample_rate) - len(samples), 0)
        return _network(self.checkpoint).features(np.pad(samples, (0, lacking)))

    def features(self, cepstra: Iterable[Array]) -> list[Array]:
        return list(cepstra)


@dataclass(frozen=True, eq=False)
class CtcModel(AffineModel, FrameModel):
    front_end: CtcFrontEnd
    tokens: Tokens
    state_phones: Array
    files: Mapping[str, Path]
    depth: int  # layers
    width: int
    revision: str | None = None
    family: str = "ctc"

    max_seconds: ClassVar[float] = 60  # a backward pass holds all of an utterance's activations
    affine_defaults: ClassVar[AffineDefaults] = AffineDefaults(lengths=(0.0, 0.02, 0.035), temperature=2.4)

    @property
    def units(self) -> TokenUnits:
        return TokenUnits(self.tokens)

    @property
    def search_defaults(self) -> SearchDefaults:
        return _SEARCH

    @property
    def precision(self) -> str:
        return self.front_end.checkpoint.precision

    @property
    def may_be_english(self) -> bool:
        if adapter := self.front_end.checkpoint.adapter:
            return adapter == "eng"
        letters = [piece for piece in self.tokens.pieces if piece.strip("▁Ġ#").isalpha()]
        return sum(not piece.strip("▁Ġ#").isascii() for piece in letters) <= _FOREIGN_SHARE * len(letters)

    @property
    def worker_limit(self) -> float:
        return self.front_end.checkpoint.worker_limit

    def log_posteriors(self, features: Array) -> Array:
        """Return the (frames, outputs) log posteriors of one utterance."""
        import torch

        from asrlab.models.ctc.entropy import adapted_logits
        from asrlab.models.ctc.network import log_posteriors, with_last_frame

        network, tokens = _network(self.front_end.checkpoint), self.tokens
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

    def sentence_logprobs(self, features: Array, sentences: Sequence[Sequence[str]]) -> list[float]:
        """Return each sentence's log probability. A word that the tokens cannot spell is left out."""
        import torch

        from asrlab.models.ctc.network import ctc_loss

        logs, tokens = torch.tensor(self.log_posteriors(features)[:-1]), self.tokens
        separator, logprobs = [] if tokens.separator is None else [tokens.separator], []
        for sentence in sentences:
            spellings = filter(None, map(tokens.spellings, sentence))
            targets = [token for spelling, *_ in spellings for token in (*spelling, *separator)]
            # The loss of a sentence that cannot fit the frames is exactly 0.
            logprobs.append(-float(ctc_loss(logs, np.array(targets, int), tokens)) or _IMPOSSIBLE * len(targets))
        return logprobs

    def _targets(self, states: Array) -> Array:
        return np.asarray(states[self.tokens.emitted(states)])

    def transformed_layers(self, wanted: GradientOptions) -> tuple[tuple[int, ...], int]:
        return tuple(range(0, self.depth, wanted.every)), self.width

    def gradients(self, aligned: Aligned, wanted: GradientOptions) -> dict[str, Array]:
        from asrlab.models.ctc.network import ctc_loss, log_posteriors

        network, tokens, targets = _network(self.front_end.checkpoint), self.tokens, self._targets(aligned.states)
        gradients, loss = network.gradients(
            aligned.features,
            self.adaptation.transforms,
            lambda logits: ctc_loss(log_posteriors(logits, tokens) / wanted.temperature, targets, tokens),
            self.transformed_layers(wanted)[0],
        )
        return pack_gradients(gradients, loss, aligned.weights[:-1], wanted.clip)

    def loss(self, aligned: Aligned, wanted: GradientOptions) -> float:
        """Return the negative log probability of the path's tokens, in any alignment."""
        import torch

        from asrlab.models.ctc.network import ctc_loss

        with _network(self.front_end.checkpoint).exact():
            logs = torch.tensor(self.log_posteriors(aligned.features)[:-1]) / wanted.temperature
        return float(ctc_loss(logs, self._targets(aligned.states), self.tokens))
