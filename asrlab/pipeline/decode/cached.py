"""The recogniser that the loops use: a decoder in worker subprocesses, cached in small batches."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from asrlab.adaptation.protocol import Request
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.learner import Aligned, Summary, total
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.arrays import spans
from asrlab.core.errors import RunError
from asrlab.core.process import ProgramError
from asrlab.core.progress import Advance
from asrlab.lm.model import NgramModel
from asrlab.pipeline.decode.words import WordForms
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest
from asrlab.workspace.workers import Resident

NO_FRAMES = "it is shorter than a frame, or all zeros"
LATTICE_PASS_COST = 0.05
"""The cost of a pass within lattices against a full one, for the estimate of the time left."""
_LATTICE_BATCH_SECONDS = 300
# A decoder that fails this often in a row is broken, and trying every utterance would only waste the night.
_MOST_FAULTS_IN_A_ROW = 6
_STATISTICS_SECONDS = 60  # of speech in one call
_T = TypeVar("_T")


class _Task(NamedTuple):
    """This is one batch of one request. `call(keys, folder)` runs it, or a part of it, in a worker."""

    stage: str
    inputs: Any
    keys: list[str]
    call: Callable[[Sequence[str], Path], list[Hypothesis]]
    cost: float


Combine = Callable[["CachedDecoder", Request, Hypotheses], Hypotheses]
"""Gives the hypotheses of a request after their combination with a second recogniser's."""


class SharedDecoder:
    """A recogniser in the workers of one run. All speakers share it."""

    def __init__(self, context: RunContext, recogniser: Recogniser, combine: Combine | None = None) -> None:
        self.combine = combine
        self.context, self.recogniser, self.model = context, recogniser, recogniser.model
        self.words = WordForms(recogniser)
        self._loaded = Resident(LoadedRecogniser, (recogniser,))
        self._faults_in_a_row, self._lock = 0, threading.Lock()

    def call(self, task: Callable[..., _T], model: Model, frames: int, *arguments: Any) -> _T:
        """Run a method of `LoadedRecogniser` in a worker, on so many frames of speech."""
        timeout = self.recogniser.engine.timeout_for(frames * model.front_end.frame_seconds)
        return self.context.workers.call(task, self._loaded, model.parameters, *arguments, timeout=timeout)

    def record(self, fault: ProgramError | None) -> None:
        with self._lock:
            self._faults_in_a_row = self._faults_in_a_row + 1 if fault else 0
            if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
                raise RunError(f"the decoder failed {_MOST_FAULTS_IN_A_ROW} times in a row. The last time: {fault}")

    @cached_property
    def language_model(self) -> NgramModel:
        """The LM that is searched, or else the one that rescores."""
        rescoring_lm = self.recogniser.space.rescoring_lm
        return NgramModel.load(rescoring_lm) if rescoring_lm and not self.words.space.lm else self.words.space.model


@dataclass
class CachedDecoder:
    """Decodes for one speaker. While `keep_lattices` is set, a pass is a full decode that leaves new lattices."""

    decoder: SharedDecoder
    advance: Advance
    lattices: dict[str, Path]
    keep_lattices: bool = False
    faults: int = 0
    # By utterance, a model and its hypothesis. If a step leaves that model as it is, nothing is decoded again.
    known: dict[str, tuple[Model, Hypothesis]] = field(default_factory=dict)
    _known_losses: dict[str, tuple[Model, float]] = field(default_factory=dict)

    @property
    def language_model(self) -> NgramModel:
        return self.decoder.language_model

    def map(self, function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
        return self.decoder.context.workers.map(function, items)

    def _measure(self, function: Callable[..., _T], model: Model, aligned: Sequence[Aligned], wanted: Any) -> _T:
        frames = sum(len(utterance.features) for utterance in aligned)
        return self.decoder.call(function, model, frames, aligned, wanted)

    def statistics(self, model: Model, aligned: Sequence[Aligned], wanted: Any) -> Summary:
        """Return a network's statistics. The workers send back sums, and no gradient is stored."""
        features = {str(i): utterance.features for i, utterance in enumerate(aligned)}

        def gather(batch: tuple[list[str], float]) -> Summary:
            utterances = [aligned[int(key)] for key in batch[0]]
            summary, losses = self._measure(LoadedRecogniser.statistics, model, utterances, wanted)
            for utterance, loss in zip(utterances, losses, strict=True):
                self._known_losses[digest(utterance, wanted)] = model, loss
            self.advance(2 * batch[1])
            return summary

        batches = list(self._batches(features, list(features), _STATISTICS_SECONDS))
        groups = (batches[part] for part in spans(len(batches), self.decoder.context.workers.jobs))
        return total(summary for group in groups for summary in self.map(gather, group))

    def losses(self, trials: Sequence[tuple[Model, Sequence[Aligned]]], wanted: Any) -> list[float]:
        def measure(trial: tuple[Model, Sequence[Aligned]]) -> list[float]:
            model, aligned = trial
            known = [self._known_losses.get(digest(utterance, wanted)) for utterance in aligned]
            if all(entry and entry[0] is model for entry in known):
                return [entry[1] for entry in known if entry]

            def build(folder: Path) -> None:
                write_json(folder / "losses.json", self._measure(LoadedRecogniser.losses, model, aligned, wanted))

            key = [self.decoder.recogniser.hashes.model, model.parameters, aligned, wanted]
            return list(self.decoder.context.stage("losses", key, build).json("losses.json"))

        return [loss for trial_losses in self.map(measure, trials) for loss in trial_losses]

    def _batches(self, speech: Speech, keys: Sequence[str], seconds: float) -> Iterator[tuple[list[str], float]]:
        """Yield batches of utterances of about equal length, the same whatever the number of jobs."""
        lengths = [len(speech[key]) * self.decoder.model.front_end.frame_seconds for key in keys]
        size = sum(lengths) / max(1, round(sum(lengths) / seconds))
        batch, length = [], 0.0
        for i, key in enumerate(keys):
            batch.append(key)
            length += lengths[i]
            if i + 1 == len(keys) or length + lengths[i + 1] / 2 > size:
                yield batch, length
                batch, length = [], 0.0

    def _call(
        self,
        function: Callable[..., list[Hypothesis]],
        model: Model,
        speech: Speech,
        keys: Sequence[str],
        *more: Any,
    ) -> list[Hypothesis]:
        features = [speech[key] for key in keys]
        return self.decoder.call(function, model, sum(map(len, features)), features, *more)

    def _searches(self, request: Request, keys: Sequence[str], keep: bool) -> Iterator[_Task]:
        """Yield the tasks of a full decode.

        The lattices that `keep` leaves serve any LM and weights that rescore them.
        """
        model, speech, _ = request
        hashes = self.decoder.recogniser.hashes
        common = [hashes.lattices if keep else hashes.words, digest(model.parameters)]

        def search(keys: Sequence[str], folder: Path) -> list[Hypothesis]:
            files = [folder / _lattice_name(speech, key) for key in keys] if keep else None
            return self._call(LoadedRecogniser.decode, model, speech, keys, files)

        for batch, seconds in self._batches(speech, sorted(keys), self.decoder.recogniser.engine.batch_seconds):
            yield _Task("decode", [common, [speech[key] for key in batch], keep], batch, search, seconds)

    def _lattice_searches(self, request: Request, files: Mapping[str, Path], is_same_model: bool) -> Iterator[_Task]:
        model, speech, bonus = request
        common = [self.decoder.recogniser, digest(model.parameters)]

        def search(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            lattice_files = [files[key] for key in keys]
            return self._call(LoadedRecogniser.rescore, model, speech, keys, lattice_files, bonus, is_same_model)

        for batch, seconds in self._batches(speech, [key for key in speech if key in files], _LATTICE_BATCH_SECONDS):
            inputs = [common, [(speech[key], files[key]) for key in batch], bonus]
            yield _Task("lattice_decode", inputs, batch, search, 0 if is_same_model else seconds * LATTICE_PASS_COST)

    def _attempt(
        self, task: _Task, keys: Sequence[str], folder: Path, is_retry: bool = False
    ) -> tuple[list[Hypothesis], bool]:
        """Return the hypotheses, and whether they are free of faults. After a fault, each utterance is tried alone."""
        try:
            hypotheses = task.call(keys, folder)
        except ProgramError as fault:
            if not is_retry:
                alone = [self._attempt(task, [key], folder, is_retry=True) for key in keys]
                return [results[0] for results, _ in alone], all(sound for _, sound in alone)
            self.decoder.record(fault)
            self.decoder.context.faults[keys[0]] = str(fault)
            self.faults += 1
            return [Hypothesis(failure=str(fault))], False
        self.decoder.record(None)
        return hypotheses, True

    def _run(self, task: _Task) -> tuple[dict[str, Hypothesis], Stage]:
        def build(folder: Path) -> bool:
            hypotheses, sound = self._attempt(task, task.keys, folder)
            write_json(folder / "hypotheses.json", [hypothesis.to_json() for hypothesis in hypotheses])
            return sound

        stage = self.decoder.context.stage(task.stage, task.inputs, build)
        self.advance(task.cost)
        return dict(zip(task.keys, map(Hypothesis.from_json, stage.json("hypotheses.json")), strict=True)), stage

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        """Return each request's hypotheses."""
        known = self.known
        if all(key in known and known[key][0] is model for model, speech, _ in requests for key in speech):
            return [{key: known[key][1] for key in request.speech} for request in requests]
        results, combine = self._decode(requests), self.decoder.combine
        if combine is not None:
            results = self.map(lambda pair: combine(self, *pair), list(zip(requests, results, strict=True)))
        for request, hypotheses in zip(requests, results, strict=True):
            known |= {key: (request.model, hypothesis) for key, hypothesis in hypotheses.items() if key in known}
        return results

    def _decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        keys = [key for request in requests for key in request.speech]
        if self.keep_lattices and len(keys) > len(set(keys)):
            # Several models decode the same speech: the first makes the lattices that the others search.
            return [*self._decode(requests[:1]), *self._decode(requests[1:])]
        known = {} if self.keep_lattices else self.lattices
        is_first_pass = (
            not known and len(keys) == len(set(keys)) and all(r.model is self.decoder.model for r in requests)
        )
        rescores = self.decoder.recogniser.lattice_engine is not None
        keep = self.keep_lattices or (rescores and is_first_pass)
        results = [dict.fromkeys(request.speech, Hypothesis(failure=NO_FRAMES)) for request in requests]
        tasks, made = list[tuple[int, _Task]](), dict[str, Path]()
        for i, request in enumerate(requests):
            without = [key for key, frames in request.speech.items() if len(frames) and key not in known]
            request_tasks = (
                *self._searches(request, without, keep),
                *self._lattice_searches(request, known, is_same_model=False),
            )
            tasks += [(i, task) for task in request_tasks]
        for i, hypotheses, stage in self._run_all(tasks):
            results[i] |= hypotheses
            files = {key: stage.path / _lattice_name(requests[i].speech, key) for key in hypotheses if keep}
            made |= {key: file for key, file in files.items() if file.exists()}
        if rescores and made:
            tasks = [
                (i, task) for i, request in enumerate(requests) for task in self._lattice_searches(request, made, True)
            ]
            for i, hypotheses, _ in self._run_all(tasks):
                results[i] |= {key: results[i][key].followed_by(hypothesis) for key, hypothesis in hypotheses.items()}
        if self.keep_lattices:
            self.lattices, self.keep_lattices = self.lattices | made, False
        return list(results)

    def _run_all(self, tasks: Sequence[tuple[int, _Task]]) -> list[tuple[int, dict[str, Hypothesis], Stage]]:
        """Run the tasks in the workers. Each task comes with the number of its request."""
        return self.decoder.context.workers.map(lambda numbered: (numbered[0], *self._run(numbered[1])), tasks)

    def align(self, model: Model, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """Align hypotheses. This is cached by utterance and words, so an unchanged hypothesis is not aligned again."""
        common, sentences = [self.decoder.recogniser, digest(model.parameters)], {}
        for key in speech:
            entries = self.decoder.words.pronounce(hypotheses[key].words)
            if len(speech[key]) and entries is not None:
                sentences[key] = tuple(word for word, _ in entries), [pronunciations for _, pronunciations in entries]

        def call(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            return self._call(LoadedRecogniser.align, model, speech, keys, [sentences[key] for key in keys])

        tasks = [_Task("align", [common, speech[key], sentence], [key], call, 0) for key, sentence in sentences.items()]
        aligned = dict.fromkeys(speech, Hypothesis())
        for results, _ in self.decoder.context.workers.map(self._run, tasks):
            aligned |= results
        return aligned


def _lattice_name(speech: Mapping[str, Any], key: str) -> str:
    """Name a lattice by the speech and not by its id, so that a cached batch serves any corpus with the same
    recordings.
    """
    return f"{digest(speech[key])}.lattice"
