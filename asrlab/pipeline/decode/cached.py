"""Passes over speech, in small batches that are each a cached stage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.adaptation.protocol import Request
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.model import Model
from asrlab.core.progress import Advance
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.workspace.arrays import stored_arrays, write_arrays
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest

NO_FRAMES = "it is shorter than a frame, or all zeros"
LATTICE_PASS_COST = 0.05
"""The cost of a pass within lattices against a full one, for the estimate of the time left."""
_LATTICE_BATCH_SECONDS = 300

Lattices = Mapping[str, Path]
"""The file of each utterance's lattice."""


class Pass(NamedTuple):
    hypotheses: list[Hypotheses]  # for each request
    lattices: Lattices  # those that it made


class _Task(NamedTuple):
    """One batch of one request. `call(keys, folder)` runs it, or a part of it, in a worker."""

    stage: str
    inputs: Any
    keys: list[str]
    call: Callable[[Sequence[str], Path], list[Hypothesis]]
    cost: float


def write_hypotheses(folder: Path, hypotheses: Sequence[Hypothesis], name: str = "hypotheses") -> None:
    write_arrays(folder / f"{name}.states", (np.asarray(hypothesis.states, np.int32) for hypothesis in hypotheses))
    write_json(folder / f"{name}.json", [replace(hypothesis, states=()).to_json() for hypothesis in hypotheses])


def read_hypotheses(stage: Stage, name: str = "hypotheses") -> list[Hypothesis]:
    """Return what `write_hypotheses` wrote. The states stay on disk, so that memory does not grow with the speech."""
    pairs = zip(stage.json(f"{name}.json"), stored_arrays(stage.path / f"{name}.states"), strict=True)
    return [Hypothesis.from_json(stored, states if len(states) else ()) for stored, states in pairs]


def even_batches(lengths: Sequence[float], seconds: float) -> Iterator[slice]:
    """Yield runs of utterances that last about `seconds` each, the same whatever the number of jobs."""
    size = sum(lengths) / max(1, round(sum(lengths) / seconds))
    first, length = 0, 0.0
    for i, added in enumerate(lengths, 1):
        length += added
        if i == len(lengths) or length + lengths[i] / 2 > size:
            yield slice(first, i)
            first, length = i, 0.0


def _batches(model: Model, speech: Speech, keys: list[str], seconds: float) -> Iterator[tuple[list[str], float]]:
    lengths = [len(speech[key]) * model.front_end.frame_seconds for key in keys]
    return ((keys[part], sum(lengths[part])) for part in even_batches(lengths, seconds))


def _call(
    decoder: RunningDecoder, task: Callable[..., list[Hypothesis]], request: Request, keys: Sequence[str], *more: Any
) -> list[Hypothesis]:
    features = [request.speech[key] for key in keys]
    return decoder.call(task, request.model, sum(map(len, features)), features, *more)


def _lattice_name(speech: Speech, key: str) -> str:
    """Name a lattice by its speech and not by its id, so that a cached batch serves any corpus that has it."""
    return f"{digest(speech[key])}.lattice"


def _searches(decoder: RunningDecoder, request: Request, keys: Sequence[str], keeps: bool) -> Iterator[_Task]:
    """Yield the tasks of a full decode. The lattices that it `keeps` serve any LM and weights that rescore them."""
    recogniser, (model, speech, _) = decoder.recogniser, request
    common = [recogniser.lattice_hash if keeps else recogniser.content_hash, digest(model.parameters)]

    def search(keys: Sequence[str], folder: Path) -> list[Hypothesis]:
        files = [folder / _lattice_name(speech, key) for key in keys] if keeps else None
        return _call(decoder, LoadedRecogniser.decode, request, keys, files)

    for batch, seconds in _batches(model, speech, sorted(keys), recogniser.engine.batch_seconds):
        yield _Task("decode", [common, [speech[key] for key in batch], keeps], batch, search, seconds)


def _lattice_searches(decoder: RunningDecoder, request: Request, files: Lattices, is_same: bool) -> Iterator[_Task]:
    """Yield the tasks of a pass within lattices. `is_same` says that the request's own model made them."""
    model, speech, bonus = request
    common = [decoder.recogniser, digest(model.parameters)] if files else None

    def search(keys: Sequence[str], _: Path) -> list[Hypothesis]:
        return _call(decoder, LoadedRecogniser.rescore, request, keys, [files[key] for key in keys], bonus, is_same)

    for batch, seconds in _batches(model, speech, [key for key in speech if key in files], _LATTICE_BATCH_SECONDS):
        inputs = [common, [(speech[key], files[key]) for key in batch], bonus]
        yield _Task("lattice_decode", inputs, batch, search, 0 if is_same else seconds * LATTICE_PASS_COST)


def _run(decoder: RunningDecoder, tasks: Sequence[_Task], advance: Advance) -> list[tuple[Hypotheses, Stage]]:
    def run(task: _Task) -> tuple[Hypotheses, Stage]:
        def build(folder: Path) -> None:
            write_hypotheses(folder, decoder.attempt(lambda keys: task.call(keys, folder), task.keys))

        stage = decoder.context.stage(task.stage, task.inputs, build)
        advance(task.cost)
        return dict(zip(task.keys, read_hypotheses(stage), strict=True)), stage

    return decoder.context.workers.map(run, tasks)


def decode(
    decoder: RunningDecoder, requests: Sequence[Request], advance: Advance, within: Lattices, makes_lattices: bool
) -> Pass:
    """Decode each request: an utterance that has a lattice `within` that, and any other in full."""
    keys = [key for request in requests for key in request.speech]
    is_first = not within and len(keys) == len(set(keys)) and all(r.model is decoder.model for r in requests)
    rescores = decoder.recogniser.lattice_engine is not None
    keeps = makes_lattices or (rescores and is_first)
    results = [dict.fromkeys(request.speech, Hypothesis(failure=NO_FRAMES)) for request in requests]
    tasks, made = list[tuple[int, _Task]](), dict[str, Path]()
    for i, request in enumerate(requests):
        without = [key for key, frames in request.speech.items() if len(frames) and key not in within]
        tasks += [(i, task) for task in _searches(decoder, request, without, keeps)]
        tasks += [(i, task) for task in _lattice_searches(decoder, request, within, is_same=False)]
    for (i, _), (hypotheses, stage) in zip(tasks, _run(decoder, [task for _, task in tasks], advance), strict=True):
        results[i] |= hypotheses
        files = {key: stage.path / _lattice_name(requests[i].speech, key) for key in hypotheses if keeps}
        made |= {key: file for key, file in files.items() if file.exists()}
    if rescores:
        tasks = [
            (i, task) for i, r in enumerate(requests) for task in _lattice_searches(decoder, r, made, is_same=True)
        ]
        for (i, _), (hypotheses, _) in zip(tasks, _run(decoder, [task for _, task in tasks], advance), strict=True):
            results[i] |= {key: results[i][key].followed_by(hypothesis) for key, hypothesis in hypotheses.items()}
    return Pass(list(results), made if makes_lattices else {})


def align(decoder: RunningDecoder, model: Model, speech: Speech, hypotheses: Hypotheses) -> Hypotheses:
    """Align hypotheses. This is cached by utterance and words, so an unchanged hypothesis is not aligned again."""
    common, sentences = [decoder.recogniser, digest(model.parameters)], {}
    for key in speech:
        entries = decoder.words.pronounce(hypotheses[key].words)
        if len(speech[key]) and entries is not None:
            sentences[key] = tuple(word for word, _ in entries), [pronunciations for _, pronunciations in entries]

    def call(keys: Sequence[str], _: Path) -> list[Hypothesis]:
        return _call(decoder, LoadedRecogniser.align, Request(model, speech), keys, [sentences[key] for key in keys])

    tasks = [_Task("align", [common, speech[key], sentence], [key], call, 0) for key, sentence in sentences.items()]
    aligned = dict.fromkeys(speech, Hypothesis())
    for results, _ in _run(decoder, tasks, lambda _: None):
        aligned |= results
    return aligned
