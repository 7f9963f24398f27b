"""A sweep: one parent run, a child for each point, and a ranked summary."""

from __future__ import annotations

import contextlib
import functools
import json
import tempfile
import threading
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab import __version__
from asrlab.errors import InputError, RunError
from asrlab.notes import listening
from asrlab.running.config import Config, check_config
from asrlab.running.executors import launch
from asrlab.running.inputs import Sources, gather_inputs
from asrlab.running.released import as_released, is_released, still_holds
from asrlab.running.runner import default_jobs, execute
from asrlab.stages.progress import say
from asrlab.text.textfile import write_text
from asrlab.tracking import plots
from asrlab.tracking.results import FORMAT, Result, StoredSystem, file_name, flatten, label
from asrlab.tracking.store import Store
from asrlab.tracking.tables import Table, systems_table
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import digest
from asrlab.workspace.ledger import OwnedFolder

_FAILURE_FILE, _SWEEP_FILE = "failure.txt", "sweep.json"
_SUMMARY_FILES = tuple(f"summary.{kind}" for kind in ("csv", "tex", "svg", "png"))
_POLL_SECONDS = 1.0
# The first of these that the systems have ranks them; lower is better.
_RANKING = {"token_error_rate": ("Token errors (%)", 100), "wer": ("WER (%)", 100), "perplexity": ("Perplexity", 1)}


@dataclass(frozen=True)
class Point:
    name: str
    resolved: dict[str, Any]
    folder: Path

    def result(self) -> Result | None:
        try:
            return Result.read(self.folder)
        except InputError:
            return None

    def failure(self) -> str | None:
        path = self.folder / _FAILURE_FILE
        return path.read_text(encoding="utf-8").strip() if self._failure_folder().own_files() else None

    def _failure_folder(self) -> OwnedFolder:
        return OwnedFolder(self.folder, "failure")

    def fail(self, message: str) -> None:
        with tempfile.TemporaryDirectory() as name:
            write_text(Path(name, _FAILURE_FILE), message)
            self._failure_folder().publish(Path(name), "out")

    def forget_failure(self) -> None:
        self._failure_folder().remove([_FAILURE_FILE])

    def run(self) -> None:
        """Never raises: the outcome is on disk, where the parent finds it."""
        try:
            say(f"Point {self.name}")
            # A cluster job of an earlier, killed sweep may still be at work on this point.
            with Workspace(self.resolved["workspace"]).lock(digest("point", str(self.folder))):
                if self.result() is None:
                    execute(check_config(self.resolved))
        except (InputError, RunError, OSError) as error:
            self.fail(f"{error}\n")
        except Exception:
            self.fail(traceback.format_exc())


@dataclass(frozen=True)
class Summary:
    folder: Path
    table: Table
    failures: dict[str, str]
    tracking_error: str | None


def _deciding(resolved: dict[str, Any]) -> dict[str, Any]:
    """The options that can change a figure."""
    others = ("name", "out", "jobs", "workspace", "executor", "tracking")
    return {key: value for key, value in as_released(resolved).items() if key not in others}


def _point_folder(stem: Path, config: Config, sources: Sources) -> Path:
    """Its name holds the point's options and inputs, so that others never overwrite a result."""
    options, program = _deciding(config.resolved), None
    with contextlib.suppress(InputError):  # a cluster may have it on its nodes only
        program = config.decoder.version() if config.corpus.has_speech else None
    try:
        with listening(lambda _: None):  # the point says it when it runs
            inputs = gather_inputs(config, Workspace(config.settings.workspace), sources)
    except InputError as error:
        return Path(f"{stem}-{digest(options, str(error))[:8]}")
    for path in sorted(stem.parent.glob(f"{stem.name}-????????/result.json")):
        with contextlib.suppress(InputError):
            old = Result.read(path)
            if is_released(old) and _deciding(old.config) == options and still_holds(old, inputs):
                return old.folder
    return Path(f"{stem}-{digest(options, inputs.hashes, program, __version__)[:8]}")


def _point(name: str, config: Config, folder: Path, sources: Sources) -> Point:
    name = name or config.settings.recipe
    own = _point_folder(folder / file_name(name.replace(" ", ",")), config, sources)
    jobs = config.settings.jobs or (default_jobs(config) if config.executor["launcher"] == "joblib" else None)
    settings = {"name": name, "out": str(own), "jobs": jobs, "executor": {"launcher": "basic"}}
    return Point(name, config.resolved | settings, own)


def _shared(configs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The keys that have one value at all points."""
    first, *others = (dict(flatten(values)) for values in configs)
    return {key: value for key, value in first.items() if all(own.get(key) == value for own in others)}


def _sweep_folder(configs: Sequence[tuple[str, Config]]) -> Path:
    settings = configs[0][1].settings
    shared = _shared([as_released(config.resolved) for _, config in configs])
    stable = {key: value for key, value in shared.items() if not key.startswith(("jobs", "executor"))}
    key = digest([name for name, _ in configs], stable)[:8]
    return Path(settings.out or f"results/{settings.recipe}-sweep-{key}").absolute()


def _ranked(points: Sequence[Point]) -> tuple[Table, list[dict[str, Any]]]:
    """Each point by its best final system that is no oracle."""
    results = {point.name: result for point in points if (result := point.result())}
    systems = [system for result in results.values() for system in result.systems]
    measure = next((key for key in _RANKING if any(key in system for system in systems)), "")
    best: list[StoredSystem] = []
    for name, result in results.items():
        if rivals := [system for system in result.final_systems() if measure in system and not system.get("oracle")]:
            winner = min(rivals, key=lambda system: system[measure])
            best.append({**winner, "name": name, "system": label(winner), "iteration": 0, "comparisons": []})
        elif not measure and result.systems:  # without references, nothing ranks the points
            last = result.systems[-1]
            best.append({**last, "name": name, "system": label(last), "iteration": 0})
    best.sort(key=lambda system: system.get(measure, 0))
    table = systems_table(best, ["sentence_accuracy"] if measure == "token_error_rate" else [])
    rows = [[row[0], system["system"], *row[1:]] for row, system in zip(table.rows, best, strict=True)]
    title, scale = _RANKING.get(measure, ("", 1))
    bars = [(system["name"], scale * system[measure]) for system in best[:60] if measure]
    curves = [{"name": "summary", "x": title, "bars": bars}] if bars else []
    return Table(["Point", "Best system", *table.headings[1:]], rows), curves


class _Logger:
    """Logs each point as it ends. When the store fails, the sweep goes on and says so at the end."""

    def __init__(self, store: Store | None, parent: str | None, points: Sequence[Point]) -> None:
        self._store, self._parent, self._waiting = store, parent, list(points)
        self.error: str | None = None

    def catch_up(self) -> None:
        if self._store is None or self.error:
            return
        for point in list(self._waiting):
            try:
                if result := point.result():
                    if not self._store.has(result.data["mlflow_run_id"]):
                        self._store.log(result, self._parent)
                elif failure := point.failure():
                    self._store.log_failure(point.name, point.resolved, failure, self._parent)
                else:
                    continue
            except RunError as error:
                self.error = str(error)
                return
            self._waiting.remove(point)

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_SECONDS):
            self.catch_up()


def _run_points(points: Sequence[Point], executor: dict[str, Any], workspace: Workspace, logger: _Logger) -> None:
    missing = [point for point in points if point.result() is None]
    say(f"{len(points)} points, {len(points) - len(missing)} of them already done")
    for point in missing:
        point.forget_failure()
    stop = threading.Event()
    watcher = threading.Thread(target=logger.watch, args=[stop])
    watcher.start()
    try:
        complaint = launch(executor, [functools.partial(Point.run, point) for point in missing], workspace.root)
    finally:
        stop.set()
        watcher.join()
    for point in missing:
        if point.result() is None and point.failure() is None:
            point.fail(f"its job was lost: {complaint}\n")
    logger.catch_up()


class _IncompleteError(Exception):
    """Ends the parent MLflow run as FAILED."""


def stored_sweep(folder: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / _SWEEP_FILE).read_bytes()))
        if {"format", "mlflow_run_id", "points"} <= record.keys():
            if record["format"] != FORMAT:
                raise InputError(
                    f"{folder / _SWEEP_FILE}: format {record['format']} comes from a later asrlab. Upgrade."
                )
            return record
    return None


def _write(owned: OwnedFolder, record: dict[str, Any], summary: tuple[Table, list[dict[str, Any]]] | None) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_json(folder / _SWEEP_FILE, record, indent=1)
        if summary:
            table, curves = summary
            write_text(folder / "summary.csv", table.csv())
            write_text(folder / "summary.tex", table.latex())
            plots.write_plots(curves, folder)
        owned.publish(folder, "out", keep=() if summary else _SUMMARY_FILES)
        return [path.name for path in folder.iterdir()]


def sweep(configs: Sequence[tuple[str, Config]], store: Store | None) -> Summary:
    first = configs[0][1]
    workspace = Workspace(first.settings.workspace)
    shared, folder = _shared([config.resolved for _, config in configs]), _sweep_folder(configs)
    earlier, sources = stored_sweep(folder), Sources()
    owned = OwnedFolder(folder, "sweep", unlisted=lambda: (_SWEEP_FILE, *_SUMMARY_FILES) if earlier else ())
    owned.require_free([_SWEEP_FILE, *_SUMMARY_FILES], "out")
    points = [_point(name, config, folder, sources) for name, config in configs]
    parent = earlier["mlflow_run_id"] if earlier else None
    title = first.settings.name or f"{first.settings.recipe} sweep"
    opened = (
        store.run(title, shared, resume=parent if store.has(parent) else None) if store else contextlib.nullcontext()
    )
    summary = None
    try:
        with opened as parent:
            record = {"format": FORMAT, "mlflow_run_id": parent, "points": {p.name: p.folder.name for p in points}}
            _write(owned, record, None)
            logger = _Logger(store, parent, points)
            _run_points(points, first.executor, workspace, logger)
            table, curves = _ranked(points)
            failures = {point.name: point.failure() or "" for point in points if point.result() is None}
            written = _write(owned, {**record, "failed": failures}, (table, curves))
            summary = Summary(folder, table, failures, logger.error)
            if store and parent and not logger.error:
                store.log_files(parent, folder, written)
            if failures or logger.error:
                raise _IncompleteError(logger.error or f"failed points: {', '.join(failures)}")
    except (_IncompleteError, RunError) as error:
        if summary is None:
            raise
        if isinstance(error, RunError):
            return Summary(folder, summary.table, summary.failures, str(error))
    assert summary is not None
    return summary
