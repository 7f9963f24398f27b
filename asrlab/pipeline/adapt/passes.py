"""What a scheme decodes and estimates through: the workers, the cache, and the lattices of its earlier passes."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from asrlab.adaptation.protocol import Request
from asrlab.adaptation.schemes import Scheme
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.learner import Aligned, AlignedSpeech, Learner, LearnerOptions, ModelEstimate, Summary, total
from asrlab.asr.model import Model
from asrlab.core.arrays import spans
from asrlab.core.progress import Advance
from asrlab.lm.model import NgramModel
from asrlab.pipeline.decode import cached
from asrlab.pipeline.decode.combiner import Combiner
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import find_copies
from asrlab.pipeline.decode.worker import LoadedRecogniser, with_model
from asrlab.workspace.blame import require_finite
from asrlab.workspace.cache import write_json
from asrlab.workspace.hashing import digest

_T = TypeVar("_T")
_NETWORK_SECONDS = 60  # of speech in one call
_GATHERING_SECONDS = 600


def _gathered(model: Any, utterances: Sequence[Aligned], options: Any) -> Summary:
    summary: Summary = model.statistics(with_model(utterances, model), options)
    return summary


@functools.lru_cache(maxsize=1)
def _learners(options: str) -> dict[str, Learner]:
    """Return a worker's learners of one estimator, by the model that they start from."""
    return {}


def _solved(origin: Model, options: LearnerOptions, previous: Any, summary: Summary) -> ModelEstimate:
    learners, key = _learners(digest(options)), digest(origin.identity, origin.parameters)
    learner = learners[key] = learners.get(key) or options.learner(origin)
    estimate = learner.update(learner.model, origin.with_parameters(previous), summary)(0.0)
    return estimate._replace(model=estimate.model.parameters)


def _frames(utterances: Sequence[Aligned]) -> list[int]:
    return utterances.frames if isinstance(utterances, AlignedSpeech) else [len(each.features) for each in utterances]


@dataclass
class Passes:
    """One scheme's passes over one speaker, or over all together."""

    decoder: RunningDecoder
    advance: Advance
    lattices: cached.Lattices = field(default_factory=dict)
    combiner: Combiner | None = None
    scheme: Scheme | None = None
    # By utterance, a model and its hypothesis. If a step leaves that model as it is, nothing is decoded again.
    known: dict[str, tuple[Model, Hypothesis]] = field(default_factory=dict)
    _known_losses: dict[str, tuple[Model, float]] = field(default_factory=dict)
    _makes_lattices: bool = False

    @property
    def language_model(self) -> NgramModel:
        return self.decoder.words.language_model

    def map(self, function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
        return self.decoder.context.workers.map(function, items)

    def originals(self, speech: Speech) -> Mapping[str, str]:
        return find_copies(self.decoder.context, speech)

    @contextlib.contextmanager
    def making_lattices(self, makes: bool) -> Iterator[None]:
        """With `makes`, let the first pass of this block be a full decode, whose lattices later passes search."""
        self._makes_lattices = makes
        yield
        self._makes_lattices = False

    def _decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        makes, self._makes_lattices = self._makes_lattices, False
        keys = [key for request in requests for key in request.speech]
        # Where several models decode the same speech, the first makes the lattices that the others search.
        now = requests[:1] if makes and len(keys) > len(set(keys)) else requests
        done = cached.decode(self.decoder, now, self.advance, {} if makes else self.lattices, makes)
        self.lattices = {**self.lattices, **done.lattices}
        return [*done.hypotheses, *(self._decode(requests[1:]) if now is not requests else ())]

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        require_finite("scheme", self.scheme, [request.model.parameters for request in requests])
        known = self.known
        if all(key in known and known[key][0] is model for model, speech, _ in requests for key in speech):
            return [{key: known[key][1] for key in request.speech} for request in requests]
        results = self._decode(requests)
        if combiner := self.combiner:
            results = self.map(lambda pair: combiner(self.decoder, *pair), list(zip(requests, results, strict=True)))
        for request, hypotheses in zip(requests, results, strict=True):
            known |= {key: (request.model, hypothesis) for key, hypothesis in hypotheses.items() if key in known}
        return results

    def align(self, model: Model, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        return cached.align(self.decoder, model, speech, hypotheses)

    def _summed(self, gather: Callable[[Any], Summary], utterances: Sequence[Aligned], seconds: float) -> Summary:
        """Sum the statistics of batches in a fixed order, with no more of them in memory than there are workers."""
        lengths = [frames * self.decoder.model.front_end.frame_seconds for frames in _frames(utterances)]
        batches = [utterances[part] for part in cached.even_batches(lengths, seconds)] or [utterances]
        groups = (batches[part] for part in spans(len(batches), self.decoder.context.workers.jobs))
        return total(summary for group in groups for summary in self.map(gather, group))

    def gather(self, model: Model, utterances: Sequence[Aligned], options: Any) -> Summary:
        return self._summed(
            lambda batch: self.decoder.compute(_gathered, model, batch, options), utterances, _GATHERING_SECONDS
        )

    def statistics(self, model: Model, utterances: Sequence[Aligned], options: Any) -> Summary:
        def gather(batch: Sequence[Aligned]) -> Summary:
            frames = sum(_frames(batch))
            summary, losses = self.decoder.call(LoadedRecogniser.statistics, model, frames, batch, options)
            for i, loss in enumerate(losses):
                self._known_losses[digest(batch[i : i + 1], options)] = model, loss
            self.advance(2 * frames * model.front_end.frame_seconds)
            return summary

        return self._summed(gather, utterances, _NETWORK_SECONDS)

    def losses(self, trials: Sequence[tuple[Model, Sequence[Aligned]]], options: Any) -> list[float]:
        def measure(trial: tuple[Model, Sequence[Aligned]]) -> list[float]:
            model, aligned = trial
            known = [self._known_losses.get(digest(aligned[i : i + 1], options)) for i in range(len(aligned))]
            if all(entry and entry[0] is model for entry in known):
                return [entry[1] for entry in known if entry]

            def build(folder: Path) -> None:
                losses = self.decoder.call(LoadedRecogniser.losses, model, sum(_frames(aligned)), aligned, options)
                write_json(folder / "losses.json", losses)

            key = [self.decoder.recogniser.model_hash, model.parameters, aligned, options]
            return list(self.decoder.context.stage("losses", key, build).json("losses.json"))

        return [loss for trial_losses in self.map(measure, trials) for loss in trial_losses]

    def update(
        self, learner: Learner, origin: Model, previous: Model, summary: Summary
    ) -> Callable[[float], ModelEstimate]:
        def checked(estimate: ModelEstimate) -> ModelEstimate:
            require_finite("estimator", learner.options, [estimate.model.parameters, estimate.figures])
            return estimate

        if learner.step_lengths or not self.decoder.context.workers.is_remote:
            step = learner.update(origin, previous, summary)
            return lambda length: checked(step(length))
        estimate = self.decoder.compute(_solved, origin, learner.options, previous.parameters, summary)
        return lambda _: checked(estimate._replace(model=origin.with_parameters(estimate.model)))
