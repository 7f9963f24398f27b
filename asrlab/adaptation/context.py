"""What a scheme works with: it gathers statistics, estimates and decodes through this, for any kind of model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from asrlab.adaptation.folds import split, split_pooled
from asrlab.adaptation.protocol import Decoding
from asrlab.adaptation.step_length import choose_length, trial_sample
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.learner import AlignedSpeech, Learner, ModelEstimate, Summary, total
from asrlab.asr.model import Model

_T = TypeVar("_T")
_TRIAL_FOLDS = 3


@dataclass(frozen=True)
class Pooling:
    """How a loop stands to the other speakers. By default it has one speaker, and starts from the unadapted model."""

    speakers: Sequence[Speech] = ()  # set while the loop learns from all of them together
    model: Model | None = None  # set afterwards: what was learnt from all their speech
    held_out: Mapping[str, Model] = field(default_factory=dict)  # by utterance, what was learnt from the other folds


class AdaptationContext:
    """One scheme's run on one speaker, or on all speakers together."""

    def __init__(
        self,
        recogniser: Decoding,
        learner: Learner,
        pooling: Pooling | None = None,
        has_references: bool = False,
        only_decoded: Collection[str] = (),
    ) -> None:
        self.recogniser, self._learner, self._options = recogniser, learner, learner.options
        self._pooling = pooling or Pooling()
        self.base = self._pooling.model or learner.model
        # The loss of references is an honest measure, so the step that lowers it most is the best.
        trial = self.base.step_trial
        self._trial = trial._replace(overshoots=False, least_gain=0.0) if has_references else trial
        self.decode = recogniser.decode
        self.notes: set[str] = set()  # a warning for each fallback
        self.unaligned: set[str] = set()  # the utterances that some estimate could not learn from
        self.length: float | None = None  # the step length that was last chosen
        self._is_sure = False
        self._only_decoded = frozenset(only_decoded)
        self.figures: list[Mapping[str, float]] = []  # those that each estimate came with

    def learnable(self, by_utterance: Mapping[str, _T]) -> dict[str, _T]:
        """Return the entries of the utterances that may be learnt from."""
        return {key: value for key, value in by_utterance.items() if key not in self._only_decoded}

    def spare_if_sure(self, hypotheses: Hypotheses) -> None:
        """Take no step, and spend no time on one, if the model is already sure of these hypotheses."""
        hypotheses = self.learnable(hypotheses)
        confidences = [confidence for hypothesis in hypotheses.values() for confidence in hypothesis.confidences]
        may_stay = 0 in self._learner.step_lengths and all(h.confidences for h in hypotheses.values() if h.words)
        self._is_sure = may_stay and bool(confidences and np.mean(confidences) >= self._trial.sure_confidence)

    def split(self, speech: Speech, folds: int, seed: int = 0) -> list[Speech]:
        """Divide speech into folds. After pooling, each lies within one of the pooled folds."""
        originals = self.recogniser.originals(speech)
        if self._pooling.speakers:
            return split_pooled(self._pooling.speakers, folds, originals, seed)
        parts, held_out = split(speech, folds, originals, seed), self._pooling.held_out
        if all(len({id(held_out.get(key)) for key in part}) == 1 for part in parts):
            return parts
        by_model: dict[int, dict[str, Any]] = {}
        for key, frames in speech.items():
            by_model.setdefault(id(held_out.get(key)), {})[key] = frames
        return list(by_model.values())

    def start(self, fold: Speech) -> Model:
        """Return a model that has learnt nothing from this fold."""
        return self._pooling.held_out.get(next(iter(fold)), self.base)

    def _with_states(self, model: Model, speech: Speech, hypotheses: Hypotheses, realign: bool) -> Hypotheses:
        usable = {key: hypotheses[key] for key in speech if hypotheses[key].failure is None}
        lacking = {key: speech[key] for key, hypothesis in usable.items() if realign or not hypothesis.states}
        if lacking:
            aligner = model if realign else self._learner.model
            for key, aligned in self.recogniser.align(aligner, lacking, usable).items():
                spans = aligned.spans if aligned.words == usable[key].words else usable[key].spans
                usable[key] = replace(usable[key], states=aligned.states, spans=spans)
        self.unaligned.update(key for key, hypothesis in usable.items() if not hypothesis.states)
        return {key: hypothesis for key, hypothesis in usable.items() if hypothesis.states}

    def _aligned(self, model: Model, speech: Speech, hypotheses: Hypotheses, realign: bool) -> AlignedSpeech:
        usable = {} if self._is_sure else self._with_states(model, self.learnable(speech), hypotheses, realign)
        options = self._options
        if options.confidence and any(h.words and not h.confidences for h in usable.values()):
            self.notes.add("hypotheses without confidences, whose words all weigh the same")
        utterances = [(speech[key], hypothesis) for key, hypothesis in usable.items()]
        return AlignedSpeech(utterances, options.silence_weight, options.confidence, model)

    def statistics(self, model: Model, speech: Speech, hypotheses: Hypotheses, realign: bool = False) -> Summary:
        """Gather statistics with the decoder's own alignments, or with `realign` those of `model`.

        Where the decoder gave none, the unadapted model aligns. That is cached, and serves until the words change.
        """
        if not self._options.learns_from_hypotheses:
            return 0.0
        return self._learner.accumulate(model, self._aligned(model, speech, hypotheses, realign), self.recogniser)

    def statistics_by_fold(
        self, models: Sequence[Model], folds: Sequence[Speech], hypotheses: Hypotheses, realign: bool = False
    ) -> list[Summary]:
        pairs = list(zip(models, folds, strict=True))
        return self.recogniser.map(lambda pair: self.statistics(pair[0], pair[1], hypotheses, realign), pairs)

    def _model(self, estimate: ModelEstimate) -> Model:
        self.notes.update(estimate.notes)
        self.figures.append(estimate.figures or {})
        model: Model = estimate.model
        return model

    def estimate(self, statistics: Summary, previous: Model | None = None, length: float | None = None) -> Model:
        """Return the next model. A step goes on from `previous`, by `length` or by the length last chosen."""
        length = self.length if length is None else length
        if length is None:
            length = next(filter(None, self._learner.step_lengths), 0.0)
        return self._model(self.recogniser.update(self._learner, self.base, previous or self.base, statistics)(length))

    def estimate_held_out(
        self, others: Callable[[int], Summary], previous: Sequence[Model], folds: Sequence[Speech], targets: Hypotheses
    ) -> list[Model]:
        """Return a model for each fold k, from the statistics `others(k)`. The folds decide a step's length."""
        learner = self._learner

        def update(k: int) -> Callable[[float], ModelEstimate]:
            return self.recogniser.update(learner, self.start(folds[k]), previous[k], others(k))

        steps = self.recogniser.map(update, range(len(folds)))
        if not learner.step_lengths:
            return [self._model(step(0.0)) for step in steps]
        trial, frame_seconds = self._trial, self.base.front_end.frame_seconds
        samples = trial_sample(list(map(self.learnable, folds)), frame_seconds, trial)
        seconds = frame_seconds * sum(len(frames) for sample in samples for frames in sample.values())
        trials = [self._aligned(self.base, sample, targets, realign=False) for sample in samples]

        def losses(length: float) -> list[float]:
            models = [step(length).model for step in steps]
            return self.recogniser.losses(list(zip(models, trials, strict=True)), self._options.wanted)

        self.length = choose_length(learner.step_lengths, losses, trial.overshoots, trial.least_gain * seconds)
        return [self._model(step(self.length)) for step in steps]

    def try_lengths(
        self, by_fold: Sequence[Summary], model: Model, folds: Sequence[Speech], targets: Hypotheses
    ) -> None:
        """Choose the step length for a loop that holds nothing out, by holding out each of a few groups of folds."""
        if not self._learner.step_lengths:
            return
        groups = [range(first, len(folds), _TRIAL_FOLDS) for first in range(min(_TRIAL_FOLDS, len(folds)))]
        parts = [{key: folds[k][key] for k in group for key in folds[k]} for group in groups]
        everything = total(by_fold)

        def others(i: int) -> Summary:
            return everything - total(by_fold[k] for k in groups[i])

        self.estimate_held_out(others, [model] * len(parts), parts, targets)

    def learn(self, model: Model, speech: Speech, targets: Hypotheses, realign: bool = False) -> Model:
        """Return the next model, from all of this speech."""
        folds = self.split(speech, _TRIAL_FOLDS) if self._learner.step_lengths else [speech]
        by_fold = self.statistics_by_fold([model] * len(folds), folds, targets, realign)
        self.try_lengths(by_fold, model, folds, targets)
        return self.estimate(total(by_fold), model)
