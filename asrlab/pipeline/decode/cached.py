"""The recogniser that the loops use: a decoder in worker subprocesses, cached in small pieces."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from asrlab.asr.engine import Hypothesis
from asrlab.asr.learner import Hypotheses, Request, Speech
from asrlab.asr.model import AcousticModel, Aligned
from asrlab.core.arrays import Array, load_arrays, save_arrays, spans
from asrlab.core.process import ProgramError
from asrlab.core.progress import Advance
from asrlab.lm.model import NgramModel
from asrlab.pipeline.build.prepare import PreparedDecoder
from asrlab.pipeline.decode.worker import Engine, after_rescoring
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest

NO_FRAMES = "it is shorter than a frame, or all zeros"
LATTICE_PASS_COST = 0.05
"""Of a pass within lattices against a full one, for the estimate of the time left."""
_SEARCH_PIECE_SECONDS, _LIGHT_PIECE_SECONDS = 45, 300
_TRACES_AT_ONCE, _TRACES_IN_A_PIECE = 32, 8
_T = TypeVar("_T")


class _Task(NamedTuple):
    """One piece of one request. `call(keys, folder)` runs it, or a part of it, in a worker."""

    stage: str
    inputs: Any
    keys: list[str]
    call: Callable[[Sequence[str], Path], list[Hypothesis]]
    cost: float


@dataclass
class CachedRecogniser:
    """For one speaker. While `keep_lattices` is set, a pass searches the full space and leaves new lattices."""

    decoder: PreparedDecoder
    advance: Advance
    lattices: dict[str, Path]
    keep_lattices: bool = False
    faults: int = 0

    @property
    def language_model(self) -> NgramModel:
        return self.decoder.searched.model

    def map(self, function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
        return self.decoder.bench.workers.map(function, items)

    def _measure(
        self, function: Callable[..., list[_T]], model: AcousticModel, aligned: Sequence[Aligned], *more: Any
    ) -> list[_T]:
        decoder = self.decoder
        timeout = decoder.options.timeout_for(sum(len(own.states) for own in aligned) * model.front_end.frame_seconds)
        return decoder.bench.workers.call(function, decoder.engine, model.parameters, aligned, *more, timeout=timeout)

    def traces(self, model: AcousticModel, aligned: Sequence[Aligned], wanted: Any) -> Iterator[Mapping[str, Array]]:
        """Those of the unadapted model are stored, since every scheme and every estimator option starts from them."""

        def stored(own: Aligned) -> Mapping[str, Array]:
            def build(folder: Path) -> None:
                save_arrays(folder / "trace.npz", *self._measure(Engine.traces, model, [own], wanted))

            key = [self.decoder.model_hash, own, wanted]
            return load_arrays(self.decoder.bench.stage("gradients", key, build).path / "trace.npz")

        for batch in (aligned[part] for part in spans(len(aligned), _TRACES_AT_ONCE)):
            if model is self.decoder.model:
                yield from self.map(stored, batch)
            else:
                pieces = [batch[part] for part in spans(len(batch), _TRACES_IN_A_PIECE)]
                for done in self.map(lambda piece: self._measure(Engine.traces, model, piece, wanted), pieces):
                    yield from done
            self.advance(2 * sum(len(own.states) for own in batch) * model.front_end.frame_seconds)

    def losses(self, trials: Sequence[tuple[AcousticModel, Sequence[Aligned]]], wanted: Any) -> list[float]:
        def measure(trial: tuple[AcousticModel, Sequence[Aligned]]) -> list[float]:
            model, aligned = trial

            def build(folder: Path) -> None:
                write_json(folder / "losses.json", self._measure(Engine.losses, model, aligned, wanted))

            key = [self.decoder.model_hash, model.parameters, aligned, wanted]
            return list(self.decoder.bench.stage("losses", key, build).json("losses.json"))

        return [loss for own in self.map(measure, [trial for trial in trials if trial[1]]) for loss in own]

    def _pieces(self, speech: Speech, keys: Sequence[str], seconds: float) -> Iterator[tuple[list[str], float]]:
        """Runs of utterances of about equal length, the same whatever the number of jobs."""
        lengths = [len(speech[key]) * self.decoder.model.front_end.frame_seconds for key in keys]
        size = sum(lengths) / max(1, round(sum(lengths) / seconds))
        piece, length = [], 0.0
        for i, key in enumerate(keys):
            piece.append(key)
            length += lengths[i]
            if i + 1 == len(keys) or length + lengths[i + 1] / 2 > size:
                yield piece, length
                piece, length = [], 0.0

    def _call(
        self,
        function: Callable[..., list[Hypothesis]],
        model: AcousticModel,
        speech: Speech,
        keys: Sequence[str],
        *more: Any,
    ) -> list[Hypothesis]:
        decoder, features = self.decoder, [speech[key] for key in keys]
        seconds = sum(map(len, features)) * model.front_end.frame_seconds
        timeout = decoder.options.timeout_for(seconds)
        return decoder.bench.workers.call(function, decoder.engine, model.parameters, features, *more, timeout=timeout)

    def _searches(self, request: Request, keys: Sequence[str], keep: bool) -> Iterator[_Task]:
        """Of the whole space. The lattices that `keep` leaves serve any LM and weights that rescore them."""
        model, speech, _ = request
        common = [self.decoder.search_hash if keep else self.decoder.content_hash, digest(model.parameters)]

        def search(keys: Sequence[str], folder: Path) -> list[Hypothesis]:
            files = [folder / _lattice_name(speech, key) for key in keys] if keep else None
            return self._call(Engine.search, model, speech, keys, files)

        for piece, seconds in self._pieces(speech, sorted(keys), _SEARCH_PIECE_SECONDS):
            yield _Task("decode", [common, [speech[key] for key in piece], keep], piece, search, seconds)

    def _lattice_searches(self, request: Request, files: Mapping[str, Path], made_them: bool) -> Iterator[_Task]:
        model, speech, bonus = request
        common = [self.decoder, digest(model.parameters)]

        def search(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            own = [files[key] for key in keys]
            return self._call(Engine.search_lattices, model, speech, keys, own, bonus, made_them)

        for piece, seconds in self._pieces(speech, [key for key in speech if key in files], _LIGHT_PIECE_SECONDS):
            inputs = [common, [(speech[key], files[key]) for key in piece], bonus]
            yield _Task("lattice_decode", inputs, piece, search, 0 if made_them else seconds * LATTICE_PASS_COST)

    def _attempt(self, task: _Task, keys: Sequence[str], folder: Path) -> tuple[list[Hypothesis], bool]:
        """The hypotheses, and whether they are free of faults. After a fault, each utterance is tried alone."""
        try:
            hypotheses = task.call(keys, folder)
        except ProgramError as fault:
            if len(keys) > 1:
                alone = [self._attempt(task, [key], folder) for key in keys]
                return [found[0] for found, _ in alone], all(sound for _, sound in alone)
            self.decoder.record(fault)
            self.faults += 1
            return [Hypothesis(failure=str(fault))], False
        self.decoder.record(None)
        return hypotheses, True

    def _run(self, task: _Task) -> tuple[dict[str, Hypothesis], Stage]:
        def build(folder: Path) -> bool:
            hypotheses, sound = self._attempt(task, task.keys, folder)
            write_json(folder / "hypotheses.json", [hypothesis.to_json() for hypothesis in hypotheses])
            return sound

        stage = self.decoder.bench.stage(task.stage, task.inputs, build)
        self.advance(task.cost)
        return dict(zip(task.keys, map(Hypothesis.from_json, stage.json("hypotheses.json")), strict=True)), stage

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        keys = [key for request in requests for key in request.speech]
        if self.keep_lattices and len(keys) > len(set(keys)):
            # Several models decode the same speech: the first makes the lattices that the others search.
            return [*self.decode(requests[:1]), *self.decode(requests[1:])]
        known = {} if self.keep_lattices else self.lattices
        is_first_pass = (
            not known and len(keys) == len(set(keys)) and all(r.model is self.decoder.model for r in requests)
        )
        keep = self.keep_lattices or (self.decoder.rescores and is_first_pass)
        results = [dict.fromkeys(request.speech, Hypothesis(failure=NO_FRAMES)) for request in requests]
        tasks, made = list[tuple[int, _Task]](), dict[str, Path]()
        for i, request in enumerate(requests):
            without = [key for key, frames in request.speech.items() if len(frames) and key not in known]
            own = *self._searches(request, without, keep), *self._lattice_searches(request, known, made_them=False)
            tasks += [(i, task) for task in own]
        for i, hypotheses, stage in self._run_all(tasks):
            results[i] |= hypotheses
            files = {key: stage.path / _lattice_name(requests[i].speech, key) for key in hypotheses if keep}
            made |= {key: file for key, file in files.items() if file.exists()}
        if self.decoder.rescores and made:
            tasks = [(i, task) for i, own in enumerate(requests) for task in self._lattice_searches(own, made, True)]
            for i, hypotheses, _ in self._run_all(tasks):
                results[i] |= {key: after_rescoring(results[i][key], found) for key, found in hypotheses.items()}
        if self.keep_lattices:
            self.lattices, self.keep_lattices = self.lattices | made, False
        return list(results)

    def _run_all(self, tasks: Sequence[tuple[int, _Task]]) -> list[tuple[int, dict[str, Hypothesis], Stage]]:
        """Each task comes with the number of its request."""
        return self.decoder.bench.workers.map(lambda numbered: (numbered[0], *self._run(numbered[1])), tasks)

    def align(self, model: AcousticModel, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """Cached by utterance and words, so that a hypothesis that has not changed is not aligned again."""
        common, sentences = [self.decoder, digest(model.parameters)], {}
        for key in speech:
            entries = self.decoder.pronounce(hypotheses[key].words)
            if len(speech[key]) and entries is not None:
                sentences[key] = tuple(word for word, _ in entries), [ways for _, ways in entries]

        def call(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            return self._call(Engine.align, model, speech, keys, [sentences[key] for key in keys])

        tasks = [_Task("align", [common, speech[key], sentence], [key], call, 0) for key, sentence in sentences.items()]
        aligned = dict.fromkeys(speech, Hypothesis())
        for found, _ in self.decoder.bench.workers.map(self._run, tasks):
            aligned |= found
        return aligned


def _lattice_name(speech: Mapping[str, Any], key: str) -> str:
    """By the speech, not its id: a cached piece serves any corpus with the same recordings."""
    return f"{digest(speech[key])}.npz"
