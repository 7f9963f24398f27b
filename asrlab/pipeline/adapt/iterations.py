"""The adaptation stages: a scheme's iterations on all speakers together, and on each one alone."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.adaptation.combination.voting import vote
from asrlab.adaptation.context import AdaptationContext, Pooling
from asrlab.adaptation.loops import Iteration, until_converged
from asrlab.adaptation.protocol import Request
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.model import Model
from asrlab.core.errors import RunError
from asrlab.core.progress import Advance, progress
from asrlab.pipeline.adapt.plan import Plan, SchemeRun
from asrlab.pipeline.adapt.vtln import warped
from asrlab.pipeline.decode.cached import CachedDecoder
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet, longest_first, model_of, without_states
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest

Pooled = Mapping[str, Stage]
"""The stage that holds what all speakers learned together, by the name of the system."""
_UNALIGNED = "were not learned from, as a word has no pronunciation or the words do not fit the speech"
_MODEL_FILE = "model.npz"
_ALONE_SECONDS = 600


@dataclass(frozen=True)
class IterationResult:
    """One iteration's outcome for one speaker, in the order of the utterances."""

    hypotheses: list[Hypothesis]
    votes: list[Hypothesis]
    notes: list[str]
    length: float | None
    warp: float | None

    def to_json(self) -> dict[str, Any]:
        lists = {name: [item.to_json() for item in getattr(self, name)] for name in ("hypotheses", "votes")}
        return {**lists, "notes": self.notes, "length": self.length, "warp": self.warp}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> IterationResult:
        hypotheses, votes = (list(map(Hypothesis.from_json, stored[name])) for name in ("hypotheses", "votes"))
        return cls(hypotheses, votes, stored["notes"], stored["length"], stored.get("warp"))


@dataclass(frozen=True)
class SpeakerResult:
    """The iterations of one scheme on one speaker, and the model that they leave."""

    speaker: Speaker
    rounds: Sequence[IterationResult]
    model_file: Path
    pooled_file: Path | None  # of the model that all speakers learnt together before

    def hypotheses(self, iteration: int, voted: bool) -> Hypotheses:
        """Return one iteration's hypotheses. Iterations count from 1."""
        result = self.rounds[iteration - 1]
        keys = [utterance.id for utterance in self.speaker.utterances]
        return dict(zip(keys, result.votes if voted else result.hypotheses, strict=True))


def _round(
    speaker: Speaker, iteration: Iteration, adapter: AdaptationContext, votes: bool, warp: float | None
) -> IterationResult:
    keys = [utterance.id for utterance in speaker.utterances]
    light = without_states({key: iteration.hypotheses[key] for key in keys})
    hypotheses = [light[key].with_caveat(_UNALIGNED) if key in adapter.unaligned else light[key] for key in keys]
    systems = [iteration.hypotheses, *iteration.members()] if votes else []
    voted = [vote([system[key] for system in systems]) for key in keys if votes]
    return IterationResult(hypotheses, voted, sorted(adapter.notes), adapter.length, warp)


class _Start(NamedTuple):
    """The speech and the first pass that a range of iterations starts from."""

    speakers: list[Speech]
    hypotheses: Hypotheses
    recogniser: CachedDecoder
    warps: list[float | None]

    @property
    def speech(self) -> Speech:
        return {key: frames for speaker in self.speakers for key, frames in speaker.items()}


@dataclass(frozen=True)
class _IterationRange:
    """Some consecutive iterations of a scheme, on one speaker or on all."""

    job: SchemeRun
    speakers: Sequence[Speaker]
    numbers: range

    def run(self, start: _Start, first: Hypotheses, adapter: AdaptationContext, folder: Path) -> Iteration:
        """Write each speaker's rounds and the last model."""
        job, recogniser, last = self.job, start.recogniser, None
        adapter.spare_if_sure(first)
        loop = until_converged(job.scheme.iterate(start.speech, first, adapter))
        rounds: list[list[IterationResult]] = []
        for number in self.numbers:
            recogniser.keep_lattices = number in job.refresh
            adapter.unaligned.clear()
            # After a step of length 0, another iteration would start from the same model and find the same.
            following = None if rounds and adapter.length == 0 else next(loop, None)
            recogniser.keep_lattices = False
            if following:
                last = following
                speakers = zip(self.speakers, start.warps, strict=True)
                rounds.append([_round(speaker, last, adapter, job.scheme.votes, warp) for speaker, warp in speakers])
            elif rounds:
                rounds.append([dataclasses.replace(result, length=result.length and 0.0) for result in rounds[-1]])
            else:
                raise RunError(f"the scheme {type(job.scheme).__name__} gave no iteration.")
        assert last is not None
        last.model().save(folder / _MODEL_FILE)
        for i, speaker_results in enumerate(zip(*rounds, strict=True)):
            final = dataclasses.replace(speaker_results[-1], notes=sorted(adapter.notes))
            write_json(folder / f"rounds{i}.json", [each.to_json() for each in (*speaker_results[:-1], final)])
        return last


class _Adaptation:
    def __init__(self, speech: SpeechSet, first: FirstPass, plan: Plan) -> None:
        self._speech, self._first, self._plan = speech, first, plan
        self._bound = {
            with_map: plan.estimator.for_scheme(with_map).learner(speech.setup.model)
            for with_map in {job.scheme.with_map for job in plan.jobs.values()}
        }
        self._restored = functools.cache(self._restore)

    def _restore(self, path: Path) -> Model:
        """Return a stored model. One that no step has changed is the first pass's own, whose results are known."""
        unadapted = self._speech.setup.model
        model = unadapted.restored(path)
        is_unchanged = model.has_costly_passes and digest(model.parameters) == digest(unadapted.parameters)
        return unadapted if is_unchanged else model

    def _given_words(self, iterations: _IterationRange) -> dict[str, Hypothesis]:
        """Return the words that supervise the first of these iterations in place of the hypotheses."""
        if iterations.job.scheme.supervised:
            words: Mapping[str, Sequence[str]] = self._speech.scorer.references
        else:
            words = self._plan.teacher if iterations.numbers[0] == 1 else {}
        keys = [utterance.id for speaker in iterations.speakers for utterance in speaker.utterances]
        return {key: Hypothesis(tuple(words[key])) for key in keys if key in words}

    def _first_pass(self, iterations: _IterationRange, advance: Advance) -> _Start:
        """Return the first pass from the cache, with its alignments."""
        decoder, speakers = self._first.decoder, [speaker.load() for speaker in iterations.speakers]
        recogniser = CachedDecoder(decoder, lambda _: None, {}, keep_lattices=self._plan.lattices)
        models = [model_of(speaker, decoder, self._speech.starts) for speaker in iterations.speakers]
        parts = recogniser.decode(list(map(Request, models, speakers)))
        recogniser.advance = advance
        if not iterations.job.in_lattices:
            recogniser.lattices = {}
        first = {key: hypothesis for part in parts for key, hypothesis in part.items()}
        if decoder.model.has_costly_passes and not (iterations.job.in_lattices or self._speech.starts):
            recogniser.known = {key: (decoder.model, hypothesis) for key, hypothesis in first.items()}
        if not iterations.job.warps:
            return _Start(speakers, first, recogniser, [None] * len(speakers))
        pairs = list(zip(iterations.speakers, speakers, strict=True))
        done = recogniser.map(lambda pair: warped(pair[0], pair[1], first, recogniser), pairs)
        return _Start([speech for speech, _ in done], first, recogniser, [factor for _, factor in done])

    def _together(self, iterations: _IterationRange, advance: Advance, folder: Path) -> bool:
        speakers, first, recogniser, _ = start = self._first_pass(iterations, advance)
        adapter = AdaptationContext(recogniser, self._bound[iterations.job.scheme.with_map], Pooling(speakers))
        last = iterations.run(start, {**first, **self._given_words(iterations)}, adapter, folder)
        for k, (model, _) in enumerate(last.held_out):
            model.save(folder / f"fold{k}.npz")
        fold_of = {key: k for k, (_, fold) in enumerate(last.held_out) for key in fold}
        for i, member in enumerate(speakers):
            write_json(folder / f"last{i}.json", [[fold_of.get(key), last.hypotheses[key].to_json()] for key in member])
        write_json(folder / "speakers.json", [speaker.name for speaker in iterations.speakers])
        return not recogniser.faults

    def _alone(self, iterations: _IterationRange, pooled: Stage | None, advance: Advance, folder: Path) -> bool:
        (speech,), first, recogniser, _ = start = self._first_pass(iterations, advance)
        pooling = Pooling(model=model_of(iterations.speakers[0], recogniser.decoder, self._speech.starts))
        if pooled:
            place = pooled.json("speakers.json").index(iterations.speakers[0].name)
            last = dict(zip(speech, pooled.json(f"last{place}.json"), strict=True))
            first = {key: Hypothesis.from_json(stored) for key, (_, stored) in last.items()}
            held_out = {
                key: self._restored(pooled.path / f"fold{k}.npz") for key, (k, _) in last.items() if k is not None
            }
            pooling = Pooling(model=self._restored(pooled.path / _MODEL_FILE), held_out=held_out)
            if recogniser.known and pooling.model:
                recogniser.known = {key: (held_out.get(key, pooling.model), first[key]) for key in first}
        adapter = AdaptationContext(recogniser, self._bound[iterations.job.scheme.with_map], pooling)
        iterations.run(start, {**first, **self._given_words(iterations)}, adapter, folder)
        return not recogniser.faults

    def _stage(
        self, name: str, iterations: _IterationRange, after: Any, build: Callable[..., bool], advance: Advance
    ) -> Stage:
        done = 0.0

        def count(amount: float) -> None:
            nonlocal done
            done += amount
            advance(amount)

        given, plan = self._given_words(iterations), self._plan
        keys = [utterance.id for speaker in iterations.speakers for utterance in speaker.utterances]
        speech = [
            [(speaker.features, speaker.languages) for speaker in iterations.speakers],
            [self._speech.starts.get(speaker.name) for speaker in iterations.speakers],
            self._speech.combiner,
            [self._first.hypotheses[key].failure for key in keys],
        ]
        words = [given[key].words if key in given else None for key in keys]
        key = [
            self._first.decoder.recogniser,
            speech,
            words,
            plan.lattices,
            iterations.job,
            plan.estimator_of(iterations.job),
            after,
        ]
        stage = self._speech.context.stage(name, key, lambda to: build(count, to), version=4)
        seconds = sum(speaker.seconds for speaker in iterations.speakers)
        advance(max(plan.cost(iterations.job, seconds, len(iterations.numbers)) - done, 0))
        return stage

    def together(self, job: SchemeRun, advance: Advance) -> Stage:
        # Later iterations change nothing here, so asking for more of them reuses this stage.
        iterations = _IterationRange(
            dataclasses.replace(job, iterations=job.pooled), self._speech.speakers, range(1, job.pooled + 1)
        )
        ids = [(utterance.speaker, utterance.id) for speaker in iterations.speakers for utterance in speaker.utterances]
        return self._stage("pool", iterations, ids, functools.partial(self._together, iterations), advance)

    def alone(self, speaker: Speaker, job: SchemeRun, pooled: Stage | None, advance: Advance) -> SpeakerResult:
        rounds, stage = [], pooled
        if pooled:
            rounds += pooled.json(f"rounds{pooled.json('speakers.json').index(speaker.name)}.json")
        if len(rounds) < job.iterations:
            iterations = _IterationRange(job, [speaker], range(len(rounds) + 1, job.iterations + 1))
            after = pooled and [pooled, speaker.name]
            stage = self._stage("adapt", iterations, after, functools.partial(self._alone, iterations, pooled), advance)
            rounds += stage.json("rounds0.json")
        assert stage is not None
        results = list(map(IterationResult.from_json, rounds))
        return SpeakerResult(speaker, results, stage.path / _MODEL_FILE, pooled.path / _MODEL_FILE if pooled else None)


def adapt_together(speech: SpeechSet, first: FirstPass, plan: Plan) -> Pooled:
    adaptation, jobs = _Adaptation(speech, first, plan), {name: job for name, job in plan.jobs.items() if job.pooled}
    cost = sum(plan.cost(job, speech.seconds, job.pooled) for job in jobs.values())
    with progress("Adapting to all speakers", cost) as advance:
        return {name: adaptation.together(job, advance) for name, job in jobs.items()}


def adapt_each(speech: SpeechSet, first: FirstPass, plan: Plan, pooled: Pooled) -> dict[str, Sequence[SpeakerResult]]:
    """Return, for each of the plan's systems, what each speaker got."""
    adaptation = _Adaptation(speech, first, plan)
    work = list(itertools.product(longest_first(speech.speakers), plan.jobs))
    cost = sum(plan.cost(job, speech.seconds, job.iterations - job.pooled) for job in plan.jobs.values())
    with progress("Adapting", cost) as advance:

        def adapt(task: tuple[Speaker, str]) -> SpeakerResult:
            speaker, name = task
            return adaptation.alone(speaker, plan.jobs[name], pooled.get(name), advance)

        # With this much speech, one speaker's passes through a network fill the workers, and a second only adds memory.
        is_network = speech.setup.model.has_costly_passes
        long = [task for task in work if is_network and task[0].seconds > _ALONE_SECONDS]
        done = [*map(adapt, long), *speech.context.workers.map(adapt, work[len(long) :])]
    return {
        name: [job_results for (_, job), job_results in zip(work, done, strict=True) if job == name]
        for name in plan.jobs
    }
