"""asrlab report and compare."""

from __future__ import annotations

import dataclasses
import functools
import io
import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.results.comparison import ComparedPair, compare_runs
from asrlab.results.folder import results_in
from asrlab.results.report import write_report
from asrlab.results.stored import RESULT_FILE, Result
from asrlab.results.tables import tests_table
from asrlab.results.wording import conclusion_text, figure_text, measure_text, scope_text
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace


def _store(options: Namespace, wanted: str | None) -> Store:
    if options.tracking_uri is None and not (options.workspace / "mlflow.db").exists():
        what = f'"{wanted}" is not a result folder, and ' if wanted else ""
        raise InputError(f"{what}{options.workspace} holds no logged run. Check the path, or give --workspace.")
    return Store(Workspace(options.workspace), options.tracking_uri)


def _points(folder: Path) -> list[Result]:
    from asrlab.execution.sweeps.sweep import stored_points

    results = [point.result for point in stored_points(folder)[0]]
    require(results, f"{folder}: holds no finished point. Run the sweep.")
    return results


def _most_learnt(folder: Path) -> Result:
    """Return the latest run that learnt from transcripts, or else the latest that adapted, or else that decoded."""

    def learnt(result: Result) -> tuple[bool, bool, bool]:
        systems, inputs = result.findings.systems, result.record.inputs
        adapts = any(system.adaptation for system in systems) or bool({"text.adapt", "text.terms"} & inputs.keys())
        return bool(systems), "corpus.train" in inputs, adapts

    results = results_in(folder) or [Result.read(folder)]
    best = max(results, key=learnt)
    if best is not results[0]:
        note(f"{folder.parent}: its latest run learnt less than the one in {best.folder}, which is taken.")
    return best


@contextmanager
def opened_runs(names: Sequence[str | None], options: Namespace, learnt: bool = False) -> Iterator[list[Result]]:
    """Yield results, read from folders or fetched from MLflow by id or name.

    A sweep's folder stands for all its points. With `learnt`, that of `transcribe` stands for the run that learnt most.
    """
    with tempfile.TemporaryDirectory() as downloads:
        results = []
        for name in names:
            if name and Path(name, "sweep.json").exists():
                takes_sweeps = getattr(options, "target", "") in ("review.report", "run.reproduce")
                require(takes_sweeps, f"{name}: is a sweep. Give the folder of one of its points.")
                results += _points(Path(name))
            elif name and Path(name, "result", RESULT_FILE).exists() and not Path(name, RESULT_FILE).exists():
                results.append(_most_learnt(Path(name, "result")) if learnt else Result.read(Path(name, "result")))
            elif name and Path(name).exists():
                results.append(Result.read(name))
            else:
                results.append(_store(options, name).find(name, Path(downloads)))
        yield results


def _recordings(options: Namespace, result: Result) -> dict[str, bytes]:
    import soundfile

    from asrlab.audio.read import read_audio
    from asrlab.config.recipes import stored_config

    config = stored_config(result)
    is_there = Path(config.settings.workspace, "workspace.json").exists()
    workspace = Workspace(config.settings.workspace if is_there else options.workspace)
    source = dataclasses.replace(config.corpus, allow_commands=options.allow_commands)
    corpus = source.load(workspace, config.settings.encoding)
    recordings = {}
    for utterance in corpus.utterances if corpus else ():
        if utterance.audio is not None and utterance.seconds <= config.corpus.max_seconds:
            samples, buffer = read_audio(utterance.audio, 16000) / 32768, io.BytesIO()
            soundfile.write(buffer, samples.clip(-1, 1), 16000, "PCM_16", format="WAV")
            recordings[utterance.id] = buffer.getvalue()
    return recordings


def report(options: Namespace) -> None:
    extras = options.output.with_name(f"{options.output.stem}_files")
    with opened_runs(options.runs or [None], options) as results:
        recordings = functools.partial(_recordings, options) if options.audio else None
        write_report(results, options.output, extras, options.system, recordings)
    print(f"Report: {options.output}\nTables and plots: {extras}")


def _pair_json(pair: ComparedPair) -> dict[str, Any]:
    test = pair.test
    return {
        **(dataclasses.asdict(pair.by_utterance) if pair.by_utterance else {}),
        "system": test.system.name,
        "against": test.baseline.name,
        "wer": [pair.first.wer, pair.second.wer],
        "difference": test.difference,
        "interval": None if test.system.evidence.measure == "perplexity" else test.difference_interval,
        "relative_gain": test.gain,
        "p": test.p,
        "p_corrected": test.p_corrected,
        "conclusion": test.conclusion,
    }


def compare(options: Namespace) -> None:
    split = [(name, None) if Path(name).exists() or ":" not in name else name.rsplit(":", 1) for name in options.runs]
    with opened_runs([name for name, _ in split], options) as (first, second):
        pairs = compare_runs(first, second, [system for _, system in split])
    if options.json:
        print(json.dumps(list(map(_pair_json, pairs))))
        return
    for pair in pairs:
        baseline, system = pair.test.baseline, pair.test.system
        figures = f"{figure_text(system.evidence)}, against {figure_text(baseline.evidence)} for the {baseline.name}"
        print(f"The {measure_text(system.evidence)} of the {system.name} is {figures}{scope_text(system.evidence)}.")
        print(conclusion_text(pair.test))
    print("", tests_table([pair.test for pair in pairs], [pair.by_utterance for pair in pairs]).text(), sep="\n")
