"""The recogniser that the loops use: a decoder in worker subprocesses, cached in small pieces."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.acoustic.model import GmmHmm
from asrlab.adaptation.adapter import Hypotheses, Request, Speech
from asrlab.corpus.lexicon import Lexicon, SpokenLexicon, Ways, is_word
from asrlab.corpus.normalise import UNKNOWN
from asrlab.decoders import engine
from asrlab.decoders.engine import Engine
from asrlab.decoders.kaldi import KaldiDecoder
from asrlab.decoders.protocol import Hypothesis, SearchSpace
from asrlab.errors import RunError
from asrlab.experiments.language import Space
from asrlab.experiments.progress import Advance
from asrlab.experiments.run import Run
from asrlab.lm.copies import original
from asrlab.process import ProgramError
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest
from asrlab.workspace.workers import Resident

NO_FRAMES = "it is shorter than a frame, or all zeros"
LATTICE_PASS_COST = 0.05
"""Of a pass within lattices against a full one, for the estimate of the time left."""
_SEARCH_PIECE_SECONDS, _LIGHT_PIECE_SECONDS = 45, 300
_SEARCH_VERSION = 2  # of every stage that a decoder takes part in
_GRAPH_SECONDS = 4 * 3600
# A decoder that fails this often in a row is broken, and trying every utterance would only waste the night.
_MOST_FAULTS_IN_A_ROW = 6


class _Task(NamedTuple):
    """One piece of one request. `call(keys, folder)` runs it, or a part of it, in a worker."""

    stage: str
    inputs: Any
    keys: list[str]
    call: Callable[[Sequence[str], Path], list[Hypothesis]]
    cost: float


class PreparedDecoder:
    """A decoder with its graph built for one search space. All speakers share it."""

    def __init__(self, run: Run, space: Space, lexicon: Callable[[], Lexicon]) -> None:
        self.run, self.space, self.full_lexicon = run, space, lexicon
        decoder = run.config.decoder
        arguments = decoder, run.model, space.stage.path, space.graph
        key = [type(decoder), decoder.version(), decoder.graph_options(), decoder.files(run.model)]
        prepared = run.stage(
            "graph",
            [*key, run.model_hash, space.key],
            lambda to: run.workers.call(engine.prepare, *arguments, to, timeout=_GRAPH_SECONDS, retire=True),
            "Building the decoding graph",
        )
        self.engine = Resident(Engine, (*arguments, prepared.path))
        self.content_hash = digest(_SEARCH_VERSION, key, decoder, KaldiDecoder().version(), run.model_hash, space.key)
        self._faults_in_a_row, self._lock = 0, threading.Lock()

    @cached_property
    def searched(self) -> SearchSpace:
        return self.space.load()

    @cached_property
    def _spoken_lexicon(self) -> SpokenLexicon:
        return SpokenLexicon(self.full_lexicon(), self.run.config.normalise)

    def printed(self, found: Hypothesis) -> list[list[str]]:
        """Each decoded word as it is scored: a copy mapped back, its `[output]` applied, then normalised."""
        outputs = found.outputs or [self.searched.lexicon.output(original(word)) for word in found.words]
        return [[word for word in self.run.config.normalise(output) if word != UNKNOWN] for output in outputs]

    def spoken(self, found: Hypothesis) -> list[str]:
        return [word for words in self.printed(found) for word in words]

    def vocabulary(self) -> set[str]:
        """The scored words that a search can find."""
        lexicon, words = self.searched.lexicon, map(original, self.searched.words)
        outputs = [output for word in words for output in (lexicon.readings_of(word) if word in lexicon else [word])]
        return set(self.spoken(Hypothesis(outputs=tuple(outputs))))

    def pronounce(self, words: Sequence[str]) -> list[tuple[str, Ways]] | None:
        """Of a decoder's words, or of a transcript's, which may be what the lexicon's entries print."""
        words = [word for word in words if is_word(word)]
        lexicon = self.searched.lexicon
        if not all(original(word) in lexicon for word in words):
            lexicon = self.full_lexicon()
        if all(original(word) in lexicon for word in words):
            return [(word, lexicon[original(word)]) for word in words]
        return self._spoken_lexicon.pronounce(words)

    def record(self, fault: ProgramError | None) -> None:
        with self._lock:
            self._faults_in_a_row = self._faults_in_a_row + 1 if fault else 0
            if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
                raise RunError(f"the decoder failed {_MOST_FAULTS_IN_A_ROW} times in a row. The last time: {fault}")


@dataclass
class CachedRecogniser:
    """For one speaker. While `keep_lattices` is set, a pass searches the full space and leaves new lattices."""

    decoder: PreparedDecoder
    advance: Advance
    lattices: dict[str, Path]
    keep_lattices: bool = False
    faults: int = 0

    def _pieces(self, speech: Speech, keys: Sequence[str], seconds: float) -> Iterator[tuple[list[str], float]]:
        """Runs of utterances of about equal length, the same whatever the number of jobs."""
        lengths = [len(speech[key]) * self.decoder.run.model.front_end.frame_seconds for key in keys]
        size = sum(lengths) / max(1, round(sum(lengths) / seconds))
        piece, length = [], 0.0
        for i, key in enumerate(keys):
            piece.append(key)
            length += lengths[i]
            if i + 1 == len(keys) or length + lengths[i + 1] / 2 > size:
                yield piece, length
                piece, length = [], 0.0

    def _call(
        self, function: Callable[..., list[Hypothesis]], model: GmmHmm, speech: Speech, keys: Sequence[str], *more: Any
    ) -> list[Hypothesis]:
        run, features = self.decoder.run, [speech[key] for key in keys]
        timeout = run.config.decoder.timeout_for(sum(map(len, features)) * model.front_end.frame_seconds)
        return run.workers.call(function, self.decoder.engine, model.gaussians, features, *more, timeout=timeout)

    def _tasks(self, request: Request) -> Iterator[_Task]:
        model, speech, bonus = request
        common = [self.decoder, digest(model.gaussians)]
        audible = [key for key in speech if len(speech[key])]
        within = [key for key in audible if key in self.lattices and not self.keep_lattices]

        def search(keys: Sequence[str], folder: Path) -> list[Hypothesis]:
            files = [folder / _lattice_name(speech, key) for key in keys] if self.keep_lattices else None
            return self._call(Engine.search, model, speech, keys, files)

        def search_lattices(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            return self._call(Engine.search_lattices, model, speech, keys, [self.lattices[key] for key in keys], bonus)

        for keys, seconds in self._pieces(speech, sorted(set(audible) - set(within)), _SEARCH_PIECE_SECONDS):
            yield _Task("decode", [common, [speech[key] for key in keys], self.keep_lattices], keys, search, seconds)
        for keys, seconds in self._pieces(speech, within, _LIGHT_PIECE_SECONDS):
            inputs = [common, [(speech[key], self.lattices[key]) for key in keys], bonus]
            yield _Task("lattice_decode", inputs, keys, search_lattices, seconds * LATTICE_PASS_COST)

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

        stage = self.decoder.run.stage(task.stage, task.inputs, build)
        self.advance(task.cost)
        return dict(zip(task.keys, map(Hypothesis.from_json, stage.json("hypotheses.json")), strict=True)), stage

    def decode(self, requests: Sequence[Request]) -> list[Hypotheses]:
        if self.keep_lattices and sum(len(r.speech) for r in requests) > len({k for r in requests for k in r.speech}):
            # Several models decode the same speech: the first makes the lattices that the others search.
            return [*self.decode(requests[:1]), *self.decode(requests[1:])]
        tasks = [(i, task) for i, request in enumerate(requests) for task in self._tasks(request)]
        results = [dict.fromkeys(request.speech, Hypothesis(failure=NO_FRAMES)) for request in requests]
        done = self.decoder.run.workers.map(self._run, [task for _, task in tasks])
        for (i, _), (hypotheses, stage) in zip(tasks, done, strict=True):
            results[i] |= hypotheses
            if self.keep_lattices:
                files = {key: stage.path / _lattice_name(requests[i].speech, key) for key in hypotheses}
                self.lattices = self.lattices | {key: file for key, file in files.items() if file.exists()}
        self.keep_lattices = False
        return list(results)

    def align(self, model: GmmHmm, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
        """Cached by utterance and words, so that a hypothesis that has not changed is not aligned again."""
        common, sentences = [self.decoder, digest(model.gaussians)], {}
        for key in speech:
            entries = self.decoder.pronounce(hypotheses[key].words)
            if len(speech[key]) and entries is not None:
                sentences[key] = tuple(word for word, _ in entries), [ways for _, ways in entries]

        def call(keys: Sequence[str], _: Path) -> list[Hypothesis]:
            return self._call(Engine.align, model, speech, keys, [sentences[key] for key in keys])

        tasks = [_Task("align", [common, speech[key], sentence], [key], call, 0) for key, sentence in sentences.items()]
        aligned = dict.fromkeys(speech, Hypothesis())
        for found, _ in self.decoder.run.workers.map(self._run, tasks):
            aligned |= found
        return aligned


def _lattice_name(speech: Mapping[str, Any], key: str) -> str:
    """By the speech, not its id: a cached piece serves any corpus with the same recordings."""
    return f"{digest(speech[key])}.npz"
