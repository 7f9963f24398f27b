"""The adaptation stages: a scheme's iterations on all speakers together, and on each one alone."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from asrlab.adaptation.combination.voting import vote
from asrlab.adaptation.context import AdaptationContext, Pooling
from asrlab.adaptation.loops import Iteration, until_converged
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.learner import mean_figures
from asrlab.asr.model import Model
from asrlab.core.errors import RunError
from asrlab.core.progress import Advance, progress
from asrlab.pipeline.adapt.passes import Passes
from asrlab.pipeline.adapt.plan import Plan, SchemeRun
from asrlab.pipeline.adapt.vtln import warped
from asrlab.pipeline.decode.cached import read_hypotheses, write_hypotheses
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.decode.first_pass import FirstPass, longest_first
from asrlab.workspace.blame import noting, require_finite
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest
from asrlab.workspace.meter import metered

_UNALIGNED = "could not be learnt from, as a word has no pronunciation or the words do not fit the speech"
_MODEL_FILE = "model.npz"


@dataclass(frozen=True)
class IterationResult:
    """One iteration's outcome for one speaker, in the order of the utterances."""

    hypotheses: list[Hypothesis]
    votes: list[Hypothesis]
    folds: list[int | None]  # of each utterance, where the scheme holds folds out
    notes: list[str]
    length: float | None
    warp: float | None
    cpu_seconds: float
    figures: dict[str, float]  # that plug-ins gave

    def to_json(self) -> dict[str, Any]:
        lists = {
            name: [replace(h, states=()).to_json() for h in getattr(self, name)] for name in ("hypotheses", "votes")
        }
        return vars(self) | lists

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> IterationResult:
        lists = {name: list(map(Hypothesis.from_json, stored[name])) for name in ("hypotheses", "votes")}
        return cls(**{**stored, **lists})


@dataclass(frozen=True)
class SpeakerResult:
    """The iterations of one scheme on one speaker, and the model that they leave."""

    speaker: Speaker
    rounds: Sequence[IterationResult]
    model_file: Path
    pooled_file: Path | None  # of the model that all speakers learnt together before

    def hypotheses(self, iteration: int, voted: bool = False) -> Hypotheses:
        """Return one iteration's hypotheses. Iterations count from 1."""
        result = self.rounds[iteration - 1]
        return dict(zip(self.speaker.speech, result.votes if voted else result.hypotheses, strict=True))


@dataclass
class _IterationRange:
    """Some consecutive iterations of a scheme, on one speaker or on all."""

    job: SchemeRun
    speakers: Sequence[Speaker]
    numbers: range
    warps: Sequence[float | None] = ()
    setup_seconds: float = 0.0  # of processor time, before the first iteration

    @property
    def only_decoded(self) -> list[str]:
        return [u.id for speaker in self.speakers for u in speaker.utterances if not u.is_learnt_from]

    def _results(self, iteration: Iteration, context: AdaptationContext, seconds: float) -> list[IterationResult]:
        """Return each speaker's part of an iteration, with an equal share of its cost."""
        found = {k: h.with_caveat(_UNALIGNED) if k in context.unaligned else h for k, h in iteration.hypotheses.items()}
        voters = [iteration.hypotheses, *iteration.members()] if self.job.scheme.votes else []
        fold_of = {key: k for k, (_, fold) in enumerate(iteration.held_out) for key in fold}
        figures = mean_figures(context.figures) | mean_figures([iteration.figures])
        context.figures.clear()
        require_finite("scheme", self.job.scheme, figures)
        return [
            IterationResult(
                hypotheses=[found[key] for key in speaker.speech],
                votes=[vote([voter[key] for voter in voters]) for key in speaker.speech if voters],
                folds=[fold_of.get(key) for key in speaker.speech],
                notes=sorted(context.notes),
                length=context.length,
                warp=warp,
                cpu_seconds=seconds / len(self.speakers),
                figures=figures,
            )
            for speaker, warp in zip(self.speakers, self.warps, strict=True)
        ]

    def run(
        self, speech: Speech, first: Hypotheses, context: AdaptationContext, passes: Passes, folder: Path
    ) -> Iteration:
        """Write each speaker's rounds and the last model."""
        context.spare_if_sure(first)
        loop, last = until_converged(self.job.scheme.iterate(speech, first, context)), None
        rounds: list[list[IterationResult]] = []
        for number in self.numbers:
            if rounds and context.length == 0:
                break  # The model did not move, so later iterations would repeat this one.
            context.unaligned.clear()
            with passes.making_lattices(number in self.job.refresh), metered() as meter:
                iteration = next(loop, None)
            if iteration is None:
                break
            last = iteration
            rounds.append(self._results(last, context, meter.seconds + (0.0 if rounds else self.setup_seconds)))
        if last is None:
            raise RunError(f"the scheme {type(self.job.scheme).__name__} gave no iteration.")
        last.model().save(folder / _MODEL_FILE)
        for i, results in enumerate(map(list, zip(*rounds, strict=True))):
            results[-1] = replace(results[-1], notes=sorted(context.notes))
            repeated = replace(results[-1], length=results[-1].length and 0.0, cpu_seconds=0.0)
            results += [repeated] * (len(self.numbers) - len(results))
            write_json(folder / f"rounds{i}.json", [result.to_json() for result in results])
        return last


class _Adaptation:
    def __init__(self, first: FirstPass, plan: Plan) -> None:
        self._first = first
        self._plan = plan
        self._model = first.decoder.model
        self._learners = {
            with_map: plan.estimator.for_scheme(with_map).learner(self._model)
            for with_map in {job.scheme.with_map for job in plan.jobs.values()}
        }
        self._places = {speaker.name: place for place, speaker in enumerate(first.speakers)}
        self._restored = functools.cache(self._restore)
        self._restoring = threading.Lock()

    def _restore(self, path: Path) -> Model:
        """Return a stored model. One that no step has changed is the first pass's own, whose results are known."""
        model = self._model.restored(path)
        return self._model if digest(model.parameters) == digest(self._model.parameters) else model

    def _given_words(self, iterations: _IterationRange) -> dict[str, Hypothesis]:
        """Return the words that supervise the first of these iterations in place of the hypotheses."""
        words = self._plan.teacher if iterations.numbers[0] == 1 else {}
        words = self._plan.references if iterations.job.scheme.supervised else words
        return {key: Hypothesis(tuple(words[key])) for s in iterations.speakers for key in s.speech if key in words}

    def _start(self, iterations: _IterationRange, advance: Advance) -> tuple[list[Speech], Hypotheses, Passes]:
        """Return each speaker's speech, after any VTLN, with its first pass and the passes that go on from there."""
        first, job = self._first, iterations.job
        hypotheses = {key: first.hypotheses[key] for speaker in iterations.speakers for key in speaker.speech}
        lattices = {key: first.lattices[key] for key in hypotheses if key in first.lattices and job.in_lattices}
        passes = Passes(first.decoder, advance, lattices, first.combiner, job.scheme)
        if self._model.has_costly_passes and not (job.in_lattices or first.starts):
            passes.known = {key: (self._model, hypothesis) for key, hypothesis in hypotheses.items()}

        def warp(speaker: Speaker) -> tuple[Speech, float | None]:
            return warped(speaker, hypotheses, first.decoder) if job.warps else (speaker.speech, None)

        with metered() as meter:
            done = passes.map(warp, iterations.speakers)
        iterations.warps = [factor for _, factor in done]
        iterations.setup_seconds = meter.seconds if iterations.numbers[0] == 1 else 0.0
        return [speech for speech, _ in done], hypotheses, passes

    def _context(self, iterations: _IterationRange, passes: Passes, pooling: Pooling) -> AdaptationContext:
        learner = self._learners[iterations.job.scheme.with_map]
        return AdaptationContext(passes, learner, pooling, only_decoded=iterations.only_decoded)

    def _together(self, iterations: _IterationRange, advance: Advance, folder: Path) -> None:
        speakers, first, passes = self._start(iterations, advance)
        context = self._context(iterations, passes, Pooling(speakers))
        speech = {key: frames for speaker in speakers for key, frames in speaker.items()}
        last = iterations.run(speech, {**first, **self._given_words(iterations)}, context, passes, folder)
        for k, (model, _) in enumerate(last.held_out):
            model.save(folder / f"fold{k}.npz")
        for i, speaker in enumerate(speakers):
            write_hypotheses(folder, [last.hypotheses[key] for key in speaker], f"last{i}")

    def _alone(self, iterations: _IterationRange, pooled: Stage | None, advance: Advance, folder: Path) -> None:
        (speech,), first, passes = self._start(iterations, advance)
        pooling = Pooling(model=self._first.model_of(iterations.speakers[0]))
        if pooled:
            place = self._places[iterations.speakers[0].name]
            first = dict(zip(speech, read_hypotheses(pooled, f"last{place}"), strict=True))
            folds = zip(speech, pooled.json(f"rounds{place}.json")[-1]["folds"], strict=True)
            with self._restoring:  # a fold is known by its model, so no two threads may each restore one
                held_out = {key: self._restored(pooled.path / f"fold{k}.npz") for key, k in folds if k is not None}
                together = self._restored(pooled.path / _MODEL_FILE)
            pooling = Pooling(model=together, held_out=held_out)
            passes.known = {key: (held_out.get(key, together), first[key]) for key in passes.known}
        context = self._context(iterations, passes, pooling)
        iterations.run(speech, {**first, **self._given_words(iterations)}, context, passes, folder)

    def _stage(
        self, name: str, iterations: _IterationRange, after: Any, build: Callable[..., None], advance: Advance
    ) -> Stage:
        done = 0.0

        def count(amount: float) -> None:
            nonlocal done
            done += amount
            advance(amount)

        first, plan, given = self._first, self._plan, self._given_words(iterations)
        speech = [
            (frames, first.hypotheses[key].failure, given[key].words if key in given else None)
            for speaker in iterations.speakers
            for key, frames in speaker.speech.items()
        ]
        starts = [first.starts.get(speaker.person) for speaker in iterations.speakers]
        method = plan.lattices, iterations.job, plan.estimator_of(iterations.job), first.combiner
        key = [first.decoder.recogniser, speech, starts, method, after, iterations.only_decoded]
        names = [speaker.name for speaker in iterations.speakers]
        with noting(f"for the speaker {names[0]}" if len(names) == 1 else "for the pooled speakers"):
            stage = first.decoder.context.stage(
                name, key, lambda to: build(iterations, advance=count, folder=to), version=6
            )
        seconds = sum(speaker.seconds for speaker in iterations.speakers)
        advance(max(plan.cost(iterations.job, seconds, len(iterations.numbers)) - done, 0))
        return stage

    def together(self, job: SchemeRun, advance: Advance) -> Stage:
        # Later iterations change nothing here, so asking for more of them reuses this stage.
        speakers = self._first.speakers
        iterations = _IterationRange(replace(job, iterations=job.pooled), speakers, range(1, job.pooled + 1))
        return self._stage("pool", iterations, [(s.name, list(s.speech)) for s in speakers], self._together, advance)

    def alone(self, speaker: Speaker, job: SchemeRun, pooled: Stage | None, advance: Advance) -> SpeakerResult:
        rounds, stage = pooled.json(f"rounds{self._places[speaker.name]}.json") if pooled else [], pooled
        if len(rounds) < job.iterations:
            iterations = _IterationRange(job, [speaker], range(len(rounds) + 1, job.iterations + 1))
            build = functools.partial(self._alone, pooled=pooled)
            stage = self._stage("adapt", iterations, pooled and [pooled, speaker.name], build, advance)
            rounds += stage.json("rounds0.json")
        assert stage is not None
        results = list(map(IterationResult.from_json, rounds))
        return SpeakerResult(speaker, results, stage.path / _MODEL_FILE, pooled.path / _MODEL_FILE if pooled else None)


def adapt(first: FirstPass, plan: Plan) -> dict[str, list[SpeakerResult]]:
    """Run each scheme: on all speakers together if it pools, and then on each. Returns what each speaker got."""
    adaptation, seconds = _Adaptation(first, plan), sum(speaker.seconds for speaker in first.speakers)
    work = list(itertools.product(longest_first(first.speakers), plan.jobs))
    with progress("Adapting", sum(plan.cost(job, seconds, job.iterations) for job in plan.jobs.values())) as advance:
        pooled = {name: adaptation.together(job, advance) for name, job in plan.jobs.items() if job.pooled}

        def alone(task: tuple[Speaker, str]) -> SpeakerResult:
            return adaptation.alone(task[0], plan.jobs[task[1]], pooled.get(task[1]), advance)

        done = list(zip(work, first.decoder.context.workers.map(alone, work), strict=True))
    return {name: [result for (_, job), result in done if job == name] for name in plan.jobs}
