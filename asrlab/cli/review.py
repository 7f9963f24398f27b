"""asrlab report, table and compare."""

from __future__ import annotations

import dataclasses
import functools
import io
import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrlab.cli.outcome import print_study, shown
from asrlab.config.axes import single
from asrlab.config.checking import build
from asrlab.config.overrides import parsed
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.execution.studies import is_sweep, read_run, run_folders, study_of
from asrlab.execution.sweeps.folder import finished_points
from asrlab.results.comparison import ComparedPair, compare_runs
from asrlab.results.folder import results_in
from asrlab.results.report import REPORT_FILE, is_report, write_report
from asrlab.results.stored import Result
from asrlab.results.study.files import write_study
from asrlab.results.study.points import StudyOptions
from asrlab.results.tables import tests_table
from asrlab.results.wording import conclusion_text, figure_text, measure_text, scope_text
from asrlab.workspace.cache import Workspace
from asrlab.workspace.ledger import OwnedFolder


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
    with run_folders(names, options.workspace, options.tracking_uri) as folders:
        results = []
        for name, folder in zip(names, folders, strict=True):
            if is_sweep(folder):
                require(options.target == "review.report", f"{name}: is a sweep. Give one of its points.")
                results += [point.result for point in finished_points(folder).outcomes]
            else:
                result = read_run(folder)
                results.append(_most_learnt(result.folder) if learnt and result.folder.parent == folder else result)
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


def table(options: Namespace) -> None:
    overrides = [word for word in options.overrides if word.startswith("sweep.") and not Path(word).exists()]
    names = [word for word in options.overrides if word not in overrides]
    require(names, "give at least one run or sweep.")
    given = {parsed(each).key_or_group.removeprefix("sweep."): parsed(each).value() for each in single(overrides)}
    checked = build(StudyOptions, dict(given), "sweep.")
    with run_folders(names, options.workspace, options.tracking_uri) as folders:
        study = study_of(folders, {name: getattr(checked, name) for name in given})
        print_study(study)
        if options.output:
            with OwnedFolder(options.output, "table", is_report).replacing("-o") as made:
                write_study(study, made, options.output.absolute())
            print(f"\nTables and plots: {shown(options.output)}\nReport: {shown(options.output / REPORT_FILE)}")
