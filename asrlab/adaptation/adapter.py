"""What a loop works with: a recogniser, and an estimator bound to a model."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asrlab.adaptation.folds import split, split_pooled
from asrlab.adaptation.step_length import choose_length, trial_sample
from asrlab.asr.engine import Hypothesis
from asrlab.asr.learner import Hypotheses, ModelEstimator, Recogniser, Solver, Speech, StepEstimator
from asrlab.asr.model import AcousticModel, Additive, Aligned, NetworkModel, total
from asrlab.core.arrays import Array

_TRIAL_FOLDS = 3


class BoundEstimator:
    """All speakers share it, and with it each solver."""

    def __init__(self, options: ModelEstimator, model: AcousticModel) -> None:
        self.options, self.model = options, model
        self._solvers: dict[int, tuple[AcousticModel, Solver]] = {}
        self._lock = threading.Lock()

    @classmethod
    def of(cls, options: ModelEstimator, model: AcousticModel) -> BoundEstimator:
        return cls(options, model)

    def solver(self, origin: AcousticModel) -> Solver:
        with self._lock:
            if id(origin) not in self._solvers:
                self._solvers[id(origin)] = origin, self.options.solver(origin)
            return self._solvers[id(origin)][1]


@dataclass(frozen=True)
class Pooling:
    """How a loop stands to the other speakers. By default it has one speaker, and starts from the unadapted model."""

    speakers: Sequence[Speech] = ()  # while it learns from all of them together
    model: AcousticModel | None = None  # afterwards, what was learned from all their speech
    held_out: Mapping[str, AcousticModel] = field(default_factory=dict)  # and by utterance, from all but its fold


class Adapter:
    """Decodes, gathers statistics and estimates."""

    def __init__(self, recogniser: Recogniser, estimator: BoundEstimator, pooling: Pooling | None = None) -> None:
        self.recogniser, self._estimator, self._options = recogniser, estimator, estimator.options
        self._pooling = pooling or Pooling()
        self.base = self._pooling.model or estimator.model
        self.decode = recogniser.decode
        self.notes: set[str] = set()  # every fallback
        self.unaligned: set[str] = set()  # utterances that some estimate could not learn from
        self.length: float | None = None  # of the steps that estimates take, as last chosen

    def split(self, speech: Speech, folds: int) -> list[Speech]:
        """Divide speech into folds. After pooling, each lies within one of the pooled folds."""
        if self._pooling.speakers:
            return split_pooled(self._pooling.speakers, folds)
        parts, held_out = split(speech, folds), self._pooling.held_out
        if all(len({id(held_out.get(key)) for key in part}) == 1 for part in parts):
            return parts
        by_model: dict[int, dict[str, Array]] = {}
        for key, frames in speech.items():
            by_model.setdefault(id(held_out.get(key)), {})[key] = frames
        return list(by_model.values())

    def start(self, fold: Speech) -> AcousticModel:
        """A model that has learned nothing from this fold."""
        return self._pooling.held_out.get(next(iter(fold)), self.base)

    def _with_states(
        self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses, realign: bool
    ) -> dict[str, Hypothesis]:
        usable = {key: hypotheses[key] for key in speech if hypotheses[key].failure is None}
        lacking = {key: speech[key] for key, found in usable.items() if realign or not found.states}
        if lacking:
            aligner = model if realign else self._estimator.model
            for key, aligned in self.recogniser.align(aligner, lacking, usable).items():
                spans = aligned.spans if aligned.words == usable[key].words else usable[key].spans
                usable[key] = replace(usable[key], states=aligned.states, spans=spans)
        self.unaligned.update(key for key, found in usable.items() if not found.states)
        return {key: found for key, found in usable.items() if found.states}

    def _aligned(self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses, realign: bool) -> list[Aligned]:
        usable = self._with_states(model, speech, hypotheses, realign)
        if self._options.confidence and any(found.words and not found.confidences for found in usable.values()):
            self.notes.add("hypotheses without confidences, whose words all weigh the same")
        return [
            Aligned(speech[key], np.array(found.states), self._options.frame_weights(model, found))
            for key, found in usable.items()
        ]

    def statistics(
        self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses, realign: bool = False
    ) -> Additive:
        """With the decoder's own alignments, or with `realign` those of `model`.

        Where the decoder gave none, the unadapted model aligns: that is stored, and serves until the words change.
        """
        if not self._options.learns_from_hypotheses:
            return 0.0
        aligned, wanted = self._aligned(model, speech, hypotheses, realign), self._options.wanted
        if isinstance(model, NetworkModel):
            return model.summed(self.recogniser.traces(model, aligned, wanted), wanted)
        return model.statistics(aligned, wanted)

    def statistics_by_fold(
        self, models: Sequence[AcousticModel], folds: Sequence[Speech], hypotheses: Hypotheses, realign: bool = False
    ) -> list[Additive]:
        pairs = list(zip(models, folds, strict=True))
        if self._pooling.speakers or isinstance(self.base, NetworkModel):
            return self.recogniser.map(lambda pair: self.statistics(pair[0], pair[1], hypotheses, realign), pairs)
        return [self.statistics(model, fold, hypotheses, realign) for model, fold in pairs]

    def _solve(self, origin: AcousticModel, statistics: Additive) -> AcousticModel:
        model, notes = self._estimator.solver(origin)(statistics)
        self.notes.update(notes)
        return model

    def estimate(
        self, statistics: Additive, previous: AcousticModel | None = None, length: float | None = None
    ) -> AcousticModel:
        """An estimator that takes steps goes on from `previous`, by `length` or by the one last chosen."""
        options, length = self._options, self.length if length is None else length
        if not isinstance(options, StepEstimator):
            return self._solve(self.base, statistics)
        previous = previous or self.base
        if length is None:
            length = next(filter(None, options.step_lengths), 0.0)
        return options.moved(previous, options.direction(statistics), length) if length else previous

    def estimate_held_out(
        self,
        others: Callable[[int], Additive],
        previous: Sequence[AcousticModel],
        folds: Sequence[Speech],
        said: Hypotheses,
    ) -> list[AcousticModel]:
        """A model for each fold k, from the statistics `others(k)`. The folds themselves decide a step's length."""
        options = self._options
        if not isinstance(options, StepEstimator):
            return [self._solve(self.start(fold), others(k)) for k, fold in enumerate(folds)]
        directions: list[Any] = self.recogniser.map(lambda k: options.direction(others(k)), range(len(folds)))

        def moved(length: float) -> list[AcousticModel]:
            pairs = zip(previous, directions, strict=True)
            return [options.moved(model, direction, length) if length else model for model, direction in pairs]

        samples = trial_sample(folds, self.base.front_end.frame_seconds)
        trials = [self._aligned(self.base, sample, said, realign=False) for sample in samples]

        def losses(length: float) -> list[float]:
            return self.recogniser.losses(list(zip(moved(length), trials, strict=True)), options.wanted)

        self.length = choose_length(options.step_lengths, losses)
        return moved(self.length)

    def try_lengths(
        self, own: Sequence[Additive], model: AcousticModel, folds: Sequence[Speech], said: Hypotheses
    ) -> None:
        """For a loop that holds nothing out: set `length` by holding out each of a few groups of these folds."""
        if isinstance(self._options, StepEstimator):
            groups = [range(first, len(folds), _TRIAL_FOLDS) for first in range(min(_TRIAL_FOLDS, len(folds)))]
            parts = [{key: folds[k][key] for k in group for key in folds[k]} for group in groups]
            everything = total(own)
            self.estimate_held_out(
                lambda i: everything - total(own[k] for k in groups[i]), [model] * len(parts), parts, said
            )

    def learn(self, model: AcousticModel, speech: Speech, said: Hypotheses, realign: bool = False) -> AcousticModel:
        """The next model, from all of this speech."""
        folds = self.split(speech, _TRIAL_FOLDS) if isinstance(self._options, StepEstimator) else [speech]
        own = self.statistics_by_fold([model] * len(folds), folds, said, realign)
        self.try_lengths(own, model, folds, said)
        return self.estimate(total(own), model)
