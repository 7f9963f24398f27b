"""What the loops work with: speech without transcripts, a recogniser, and an estimator bound to a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from asrlab.acoustic.model import GmmHmm
from asrlab.adaptation.estimator import Estimator, StreamEstimator
from asrlab.adaptation.statistics import Statistics, accumulate
from asrlab.arrays import Array
from asrlab.decoders.protocol import Hypothesis

Speech = Mapping[str, Array]
"""Features by utterance id. It holds no transcript, so nothing that takes it can see one."""
Hypotheses = Mapping[str, Hypothesis]


class Request(NamedTuple):
    model: GmmHmm
    speech: Speech
    bonus: Mapping[str, float] = {}  # added to the LM's log probability of these words


class Recogniser(Protocol):
    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]: ...

    def align(self, model: GmmHmm, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """The same words with the states that `model` gives them; with none where that fails."""


@dataclass(frozen=True)
class BoundEstimator:
    model: GmmHmm
    options: Estimator
    streams: tuple[StreamEstimator, ...]

    @classmethod
    def of(cls, options: Estimator, model: GmmHmm) -> BoundEstimator:
        return cls(model, options, tuple(options.bind(model, i) for i in range(len(model.gaussians))))


class Adapter:
    """Decodes, gathers statistics and estimates, for one speaker. `notes` collects every fallback."""

    def __init__(self, recogniser: Recogniser, estimator: BoundEstimator) -> None:
        self.base, self.decode, self.align = estimator.model, recogniser.decode, recogniser.align
        self._estimator = estimator
        self.notes: set[str] = set()
        self.unaligned: set[str] = set()  # utterances that some estimate could not learn from

    def statistics(self, model: GmmHmm, speech: Speech, hypotheses: Hypotheses, realign: bool = False) -> Statistics:
        """With the decoder's own alignments, or with `realign` those of `model`.

        Where the decoder gave none, the unadapted model aligns: that is stored, and serves until the words change.
        """
        usable = {key: hypotheses[key] for key in speech if hypotheses[key].failure is None}
        if lacking := {key: speech[key] for key, found in usable.items() if realign or not found.states}:
            for key, aligned in self.align(model if realign else self.base, lacking, usable).items():
                spans = aligned.spans if aligned.words == usable[key].words else usable[key].spans
                usable[key] = replace(usable[key], states=aligned.states, spans=spans)
        self.unaligned.update(key for key, found in usable.items() if not found.states)
        options = self._estimator.options
        if options.confidence and any(found.words and not found.confidences for found in usable.values()):
            self.notes.add("hypotheses without confidences, whose words all weigh the same")
        aligned_speech = (
            (speech[key], np.array(found.states), options.frame_weights(model, found))
            for key, found in usable.items()
            if found.states
        )
        return accumulate(model, aligned_speech, options.needs_scatter)

    def estimate(self, statistics: Statistics) -> GmmHmm:
        estimates = [estimate(statistics) for estimate in self._estimator.streams]
        self.notes.update(estimate.note for estimate in estimates if estimate.note)
        return self.base.with_gaussians([estimate.gaussians for estimate in estimates])
