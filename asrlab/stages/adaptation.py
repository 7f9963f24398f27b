"""The adaptation stage: one scheme for one speaker, with all its iterations."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab.adaptation.adapter import Adapter, BoundEstimator
from asrlab.adaptation.loops import until_converged
from asrlab.adaptation.protocol import Hypotheses, ModelEstimator, Request
from asrlab.adaptation.schemes import Control, Scheme
from asrlab.adaptation.voting import vote
from asrlab.decoders.protocol import Decoder, Hypothesis
from asrlab.errors import RunError, require
from asrlab.notes import note
from asrlab.stages.features import Speaker
from asrlab.stages.options import AdaptOptions
from asrlab.stages.progress import Advance, progress
from asrlab.stages.recogniser import LATTICE_PASS_COST, CachedRecogniser
from asrlab.stages.recognition import FirstPass, SpeechSet, longest_first, without_states
from asrlab.stages.spaces import Space
from asrlab.workspace.cache import Stage, write_json

_UNALIGNED = "were not learned from, as a word has no pronunciation or the words do not fit the speech"


@dataclass(frozen=True)
class Job:
    """A scheme, and how it is run."""

    scheme: Scheme
    iterations: int
    in_lattices: bool = False
    refresh: tuple[int, ...] = ()  # iterations that search the whole space again, and leave new lattices

    def cost(self, seconds: float) -> float:
        each = LATTICE_PASS_COST if self.in_lattices else 1
        return seconds * (self.scheme.passes(self.iterations) * each + len(self.refresh))


@dataclass(frozen=True)
class Plan:
    jobs: Mapping[str, Job]  # by the name of the system
    lattices: bool  # whether the first pass keeps them

    @classmethod
    def of(cls, schemes: Mapping[str, Scheme], options: AdaptOptions, decoder: Decoder[Any], space: Space) -> Plan:
        if not (schemes and options.iterations):
            return cls({}, False)
        fast = options.fast and decoder.makes_lattices
        for name in (name for name, scheme in schemes.items() if scheme.adapts_lm):
            require(fast, f"the scheme {name} needs lattices, which this decoder does not give.")
            require(space.graph is None, f"the scheme {name} needs lm.path or text.general.")
        if options.fast and not fast:
            note("this decoder gives no lattices, so every pass searches the whole space.")
        jobs = {}
        if fast and not decoder.searches_lattices:
            jobs["control"] = Job(Control(), 1, in_lattices=True)
        for group, scheme in schemes.items():
            # A bound must not be held back by the words that the first pass lost.
            in_lattices = fast and not scheme.supervised
            refresh = tuple(options.refresh) if in_lattices else ()
            for name, variant in scheme.variants(group).items():
                jobs[name] = Job(variant, options.iterations, in_lattices, refresh)
        return cls(jobs, fast)


@dataclass(frozen=True)
class Adapted:
    """What a job gave for one speaker."""

    speaker: Speaker
    stage: Stage

    @property
    def model_file(self) -> Path:
        return self.stage.path / "model.npz"

    @functools.cached_property
    def _outputs(self) -> Any:
        return self.stage.json("outputs.json")

    @property
    def notes(self) -> list[str]:
        return list(self._outputs["notes"])

    def hypotheses(self, iteration: int, voted: bool) -> Hypotheses:
        """Iterations count from 1."""
        stored = self._outputs["rover" if voted else "own"][iteration - 1]
        found = {u.id: Hypothesis.from_json(own) for u, own in zip(self.speaker.utterances, stored, strict=True)}
        for place in self._outputs["unaligned"][iteration - 1]:
            key = self.speaker.utterances[place].id
            found[key] = found[key].with_caveat(_UNALIGNED)
        return found


class _Adaptation:
    def __init__(self, speech: SpeechSet, first: FirstPass, estimator: ModelEstimator, lattices: bool) -> None:
        self._speech, self._first, self._estimator, self._lattices = speech, first, estimator, lattices

    @functools.cached_property
    def _bound(self) -> BoundEstimator:
        return BoundEstimator.of(self._estimator, self._speech.setup.model)

    def _transcripts(self, speaker: Speaker, job: Job) -> dict[str, Hypothesis]:
        if not job.scheme.supervised:
            return {}
        return {u.id: Hypothesis(tuple(self._speech.card.said[u.id])) for u in speaker.utterances}

    def _build(self, speaker: Speaker, job: Job, advance: Advance, folder: Path) -> bool:
        speech, decoder = speaker.load(), self._first.decoder
        recogniser = CachedRecogniser(decoder, lambda _: None, {}, keep_lattices=self._lattices)
        (first,) = recogniser.decode([Request(decoder.model, speech)])  # from the cache, with its alignments
        recogniser.advance = advance
        if not job.in_lattices:
            recogniser.lattices = {}
        adapter = Adapter(recogniser, self._bound)
        loop = until_converged(job.scheme.iterate(speech, self._transcripts(speaker, job) or first, adapter))
        outputs, votes, unaligned = [], [], list[list[int]]()
        last = None
        for number in range(1, job.iterations + 1):
            recogniser.keep_lattices = number in job.refresh
            adapter.unaligned.clear()
            if following := next(loop, None):
                last = following
                unaligned.append([place for place, key in enumerate(speech) if key in adapter.unaligned])
            elif last is None:
                raise RunError(f"the scheme {type(job.scheme).__name__} gave no iteration.")
            else:
                unaligned.append(unaligned[-1])
            light = without_states(last.hypotheses)
            outputs.append([light[key].to_json() for key in speech])
            if job.scheme.votes:
                recogniser.keep_lattices = False
                systems = [last.hypotheses, *last.members()]
                votes.append([vote([own[key] for own in systems]).to_json() for key in speech])
        assert last is not None
        last.model().save(folder / "model.npz")
        stored = {"own": outputs, "rover": votes, "notes": sorted(adapter.notes), "unaligned": unaligned}
        write_json(folder / "outputs.json", stored)
        return not recogniser.faults

    def run(self, speaker: Speaker, job: Job, advance: Advance) -> Adapted:
        done = 0.0

        def count(amount: float) -> None:
            nonlocal done
            done += amount
            advance(amount)

        failed = [self._first.hypotheses[utterance.id].failure for utterance in speaker.utterances]
        transcripts = [own.words for own in self._transcripts(speaker, job).values()]
        key = [self._first.decoder, speaker.features, failed, self._lattices, job, self._estimator, transcripts]
        stage = self._speech.bench.stage("adapt", key, lambda to: self._build(speaker, job, count, to))
        advance(max(job.cost(speaker.seconds) - done, 0))
        return Adapted(speaker, stage)


def adapt(speech: SpeechSet, first: FirstPass, plan: Plan, estimator: ModelEstimator) -> dict[str, Sequence[Adapted]]:
    """For each of the plan's systems, what each speaker got."""
    adaptation = _Adaptation(speech, first, estimator, plan.lattices)
    work = list(itertools.product(longest_first(speech.speakers), plan.jobs))
    with progress("Adapting", sum(plan.jobs[name].cost(speaker.seconds) for speaker, name in work)) as advance:
        done = speech.bench.workers.map(lambda own: adaptation.run(own[0], plan.jobs[own[1]], advance), work)
    return {name: [own for (_, job), own in zip(work, done, strict=True) if job == name] for name in plan.jobs}
