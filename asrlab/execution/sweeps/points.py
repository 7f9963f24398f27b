"""A sweep's points: where each one's result lies, running those that lack one, and logging them as they end."""

from __future__ import annotations

import contextlib
import json
import tempfile
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab import __version__
from asrlab.config.inputs import Sources, gather_inputs
from asrlab.config.schema import Config, check_config
from asrlab.config.upgrades import as_released, still_holds
from asrlab.core.errors import InputError, RunError
from asrlab.core.files import write_text
from asrlab.core.progress import say
from asrlab.core.warnings import listening
from asrlab.execution.executors import launch
from asrlab.execution.runner import default_jobs, execute
from asrlab.execution.serving import log_result
from asrlab.results.stored import Result, file_name
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import digest
from asrlab.workspace.ledger import OwnedFolder

_FAILURE_FILE = "failure.txt"
_POLL_SECONDS = 1.0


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
        return path.read_text(encoding="utf-8").strip() if self._failure_folder().written_files() else None

    def _failure_folder(self) -> OwnedFolder:
        return OwnedFolder(self.folder, "failure")

    def fail(self, message: str) -> None:
        with tempfile.TemporaryDirectory() as name:
            write_text(Path(name, _FAILURE_FILE), message)
            self._failure_folder().publish(Path(name), "out")

    def forget_failure(self) -> None:
        self._failure_folder().remove([_FAILURE_FILE])

    def run(self) -> None:
        """Run the point. This never raises: the outcome is on disk, where the parent finds it."""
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


def deciding(resolved: dict[str, Any]) -> dict[str, Any]:
    """Return the options that can change a figure."""
    others = ("name", "out", "jobs", "workspace", "executor", "tracking")
    return {key: value for key, value in as_released(resolved).items() if key not in others}


class Places:
    """Gives each point a folder whose name holds its options and inputs, so that others never overwrite a result."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._sources = folder, Sources()
        self._programs: dict[str, str | None] = {}
        self._earlier: dict[str, list[Path]] = {}
        for path in sorted(folder.glob("*-????????/result.json")):
            self._earlier.setdefault(path.parent.name[:-9], []).append(path)

    def _program(self, config: Config) -> str | None:
        key = repr(config.decoder)
        if key not in self._programs:
            self._programs[key] = None
            with contextlib.suppress(InputError):  # a cluster may have it on its nodes only
                self._programs[key] = config.decoder.version()
        return self._programs[key]

    def _own_folder(self, stem: str, config: Config) -> Path:
        options, program = deciding(config.resolved), self._program(config) if config.corpus.has_speech else None
        try:
            with listening(lambda _: None):  # the point says it when it runs
                inputs = gather_inputs(config, Workspace(config.settings.workspace), self._sources)
        except InputError as error:
            return self._folder / f"{stem}-{digest(options, str(error))[:8]}"
        for path in self._earlier.get(stem, ()):
            with contextlib.suppress(InputError):
                old = Result.read(path)
                if deciding(old.config) == options and still_holds(old, inputs, program):
                    return old.folder
        return self._folder / f"{stem}-{digest(options, inputs.hashes, program, __version__)[:8]}"

    def point(self, name: str, config: Config) -> Point:
        name = name or config.settings.recipe
        hashed_folder = self._own_folder(file_name(name.replace(" ", ",")), config)
        jobs = config.settings.jobs or (default_jobs(config) if config.executor["launcher"] == "joblib" else None)
        settings = {"name": name, "out": str(hashed_folder), "jobs": jobs, "executor": {"launcher": "basic"}}
        return Point(name, config.resolved | settings, hashed_folder)


class Logger:
    """Logs each point as it ends. When the store fails, the sweep goes on and says so at the end."""

    def __init__(self, store: Store | None, parent: str | None) -> None:
        self._store, self._parent = store, parent
        self.waiting: list[Point] = []
        self.error: str | None = None

    def catch_up(self) -> None:
        if self._store is None or self.error:
            return
        for point in list(self.waiting):
            try:
                if result := point.result():
                    if not self._store.has(result.data["mlflow_run_id"]):
                        log_result(self._store, result, self._parent)
                elif failure := point.failure():
                    self._store.log_failure(point.name, point.resolved, failure, self._parent)
                else:
                    continue
            except RunError as error:
                self.error = str(error)
                return
            self.waiting.remove(point)

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_SECONDS):
            self.catch_up()


@dataclass(frozen=True)
class _Tasks(Sequence[Callable[[], None]]):
    """Each point lies in a file of its own, so that no job carries them all."""

    folder: Path
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, place: Any) -> Any:
        name, resolved = json.loads((self.folder / f"{range(self.size)[place]}.json").read_bytes())
        return Point(name, resolved, Path(resolved["out"])).run


def run_points(points: Sequence[Point], executor: Mapping[str, Any], workspace: Workspace, logger: Logger) -> None:
    missing = [point for point in points if point.result() is None]
    say(f"{len(points)} points, {len(points) - len(missing)} of them already done")
    for point in missing:
        point.forget_failure()
    logger.waiting += points
    stop = threading.Event()
    watcher = threading.Thread(target=logger.watch, args=[stop])
    watcher.start()
    try:
        with workspace.in_use() as scratch:
            for place, point in enumerate(missing):
                write_json(scratch / f"{place}.json", [point.name, point.resolved])
            complaint = launch(executor, _Tasks(scratch, len(missing)), workspace.root)
    finally:
        stop.set()
        watcher.join()
    for point in missing:
        if point.result() is None and point.failure() is None:
            point.fail(f"its job was lost: {complaint}\n")
    logger.catch_up()
