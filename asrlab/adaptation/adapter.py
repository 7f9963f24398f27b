"""What a loop works with: a recogniser, and an estimator bound to a model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from asrlab.acoustic.protocol import AcousticModel, Additive, Aligned
from asrlab.adaptation.protocol import Hypotheses, ModelEstimator, Recogniser, Solver, Speech
from asrlab.decoders.protocol import Hypothesis


@dataclass(frozen=True)
class BoundEstimator:
    model: AcousticModel
    options: ModelEstimator
    solve: Solver

    @classmethod
    def of(cls, options: ModelEstimator, model: AcousticModel) -> BoundEstimator:
        return cls(model, options, options.solver(model))


class Adapter:
    """Decodes, gathers statistics and estimates, for one speaker."""

    def __init__(self, recogniser: Recogniser, estimator: BoundEstimator) -> None:
        self.recogniser, self._estimator = recogniser, estimator
        self.base = estimator.model
        self.decode = recogniser.decode
        self.notes: set[str] = set()  # every fallback
        self.unaligned: set[str] = set()  # utterances that some estimate could not learn from

    def _with_states(
        self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses, realign: bool
    ) -> dict[str, Hypothesis]:
        usable = {key: hypotheses[key] for key in speech if hypotheses[key].failure is None}
        lacking = {key: speech[key] for key, found in usable.items() if realign or not found.states}
        if lacking:
            for key, aligned in self.recogniser.align(model if realign else self.base, lacking, usable).items():
                spans = aligned.spans if aligned.words == usable[key].words else usable[key].spans
                usable[key] = replace(usable[key], states=aligned.states, spans=spans)
        self.unaligned.update(key for key, found in usable.items() if not found.states)
        return {key: found for key, found in usable.items() if found.states}

    def statistics(
        self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses, realign: bool = False
    ) -> Additive:
        """With the decoder's own alignments, or with `realign` those of `model`.

        Where the decoder gave none, the unadapted model aligns: that is stored, and serves until the words change.
        """
        usable, options = self._with_states(model, speech, hypotheses, realign), self._estimator.options
        if options.confidence and any(found.words and not found.confidences for found in usable.values()):
            self.notes.add("hypotheses without confidences, whose words all weigh the same")
        aligned = (
            Aligned(speech[key], np.array(found.states), options.frame_weights(model, found))
            for key, found in usable.items()
        )
        return model.statistics(aligned, options.wanted)

    def estimate(self, statistics: Additive) -> AcousticModel:
        model, notes = self._estimator.solve(statistics)
        self.notes.update(notes)
        return model
