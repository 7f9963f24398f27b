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

from asrlab.core.errors import InputError, require
from asrlab.results.report import write_report
from asrlab.results.stored import RESULT_FILE, Result, StoredSystem, label
from asrlab.results.tables import comparisons_table
from asrlab.scoring import significance
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace


def _store(options: Namespace, wanted: str | None) -> Store:
    if options.tracking_uri is None and not (options.workspace / "mlflow.db").exists():
        what = f'"{wanted}" is not a result folder, and ' if wanted else ""
        raise InputError(f"{what}{options.workspace} holds no logged run. Check the path, or give --workspace.")
    return Store(Workspace(options.workspace), options.tracking_uri)


def _points(folder: Path) -> list[Result]:
    from asrlab.execution.sweeps.sweep import stored_ranking

    results = [point.result for point in stored_ranking(folder).points]
    require(results, f"{folder}: holds no finished point. Run the sweep.")
    return results


@contextmanager
def opened_runs(names: Sequence[str | None], options: Namespace) -> Iterator[list[Result]]:
    """Yield results, read from folders or fetched from MLflow by id or name.

    A sweep's folder stands for all its points.
    """
    with tempfile.TemporaryDirectory() as downloads:
        results = []
        for name in names:
            if name and Path(name, "sweep.json").exists():
                takes_sweeps = getattr(options, "target", "") in ("review.report", "run.reproduce")
                require(takes_sweeps, f"{name}: is a sweep. Give the folder of one of its points.")
                results += _points(Path(name))
            elif name and Path(name, "result", RESULT_FILE).exists() and not Path(name, RESULT_FILE).exists():
                results.append(Result.read(Path(name, "result")))  # the folder of `transcribe`
            elif name and Path(name).exists():
                results.append(Result.read(name))
            else:
                results.append(_store(options, name).find(name, Path(downloads)))
        yield results


def _recordings(workspace: Path, result: Result) -> dict[str, bytes]:
    import soundfile

    from asrlab.audio.read import read_audio
    from asrlab.config.schema import check_config

    config = check_config(result.config)
    run_workspace = Path(config.settings.workspace)
    corpus = config.corpus.load(
        Workspace(run_workspace if run_workspace.exists() else workspace), config.settings.encoding
    )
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
        recordings = functools.partial(_recordings, options.workspace) if options.audio else None
        write_report(results, options.output, extras, options.system, recordings)
    print(f"Report: {options.output}\nTables and plots: {extras}")


def _pairs(results: Sequence[Result], chosen: Sequence[str | None]) -> list[tuple[StoredSystem, StoredSystem]]:
    """Return the chosen systems; else those that both runs have; else each run's last."""
    decoded = [{s["name"]: s for s in result.final_systems() if "hypotheses" in s} for result in results]
    for result, run_systems in zip(results, decoded, strict=True):
        require(run_systems, f"{result.folder}: has no hypotheses to compare. Run it with a corpus.")
    if not any(chosen) and (shared := [name for name in decoded[0] if name in decoded[1]]):
        return [(decoded[0][name], decoded[1][name]) for name in shared]
    first, second = (
        r.system(name) if name else [*run_systems.values()][-1]
        for r, name, run_systems in zip(results, chosen, decoded, strict=True)
    )
    return [(first, second)]


def compare(options: Namespace) -> None:
    split = [(name, None) if Path(name).exists() or ":" not in name else name.rsplit(":", 1) for name in options.runs]
    with opened_runs([name for name, _ in split], options) as results:
        pairs = _pairs(results, [system for _, system in split])
        references = [result.transcripts("reference/text") for result in results]
        require(all(references), "a run has no references, so no test applies. Run it on speech with transcripts.")
        require(references[0] == references[1], "the runs have different references, so no paired test applies.")
        rows = []
        for pair in pairs:
            baseline, system = (
                results[0].scoring.align_all(references[0], result.transcripts(system["hypotheses"]))
                for result, system in zip(results, pair, strict=True)
            )
            test = {"against": f"first {label(pair[0])}", **dataclasses.asdict(significance.compare(system, baseline))}
            rows.append(
                {
                    "name": f"second {label(pair[1])}",
                    "wer": [system.get("wer") for system in pair],
                    "comparisons": [test],
                }
            )
    if options.json:
        print(json.dumps([{"system": row["name"], "wer": row["wer"], **row["comparisons"][0]} for row in rows]))  # type: ignore[dict-item]
    else:
        print(comparisons_table(rows).about([system for pair in pairs for system in pair]).text())
