"""A sweep's points: where each one's result lies, running those that lack one, and logging them as they end."""

from __future__ import annotations

import contextlib
import tempfile
import threading
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from asrlab import __version__
from asrlab.config.schema import Config, Origin, check_config
from asrlab.config.stored import TEMPLATES, for_a_job
from asrlab.core.arrays import available_cores
from asrlab.core.credentials import masked
from asrlab.core.errors import InputError, RunError
from asrlab.core.files import write_text
from asrlab.core.progress import say
from asrlab.core.warnings import counted, listening
from asrlab.execution.executors import is_parallel, launch, side_by_side
from asrlab.execution.inputs import Sources, gather_inputs
from asrlab.execution.runner import execute
from asrlab.execution.saving.serving import log_result
from asrlab.results.folder import ResultFolder
from asrlab.results.stored import DEV_FOLDER, WITHOUT_EFFECT, Result, file_name
from asrlab.results.study.points import Traits
from asrlab.results.wording import fault_message
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest
from asrlab.workspace.ledger import OwnedFolder
from asrlab.workspace.workers import keeping_workers

_FAILURE_FILE = "failure.txt"
_POLL_SECONDS = 1.0
_KEY_LETTERS = 12


def finished_result(folder: Path) -> Result | None:
    """Return a point's result, unless it is missing or damaged, or a fault shaped it."""
    try:
        result = Result.read(folder)
    except InputError:
        return None
    return result if result.is_finished() else None


@dataclass(frozen=True)
class Point:
    name: str
    resolved: dict[str, Any]  # as `Config` has these three
    stored: dict[str, Any]
    templates: dict[str, Any]
    folder: Path
    origin: Origin
    dev_only: bool = False

    def on_development_speech(self) -> Point:
        """Return the point that stops before the test speech."""
        folder = self.folder.parent / DEV_FOLDER / self.folder.name
        settings = {"name": f"{self.name} (development)", "out": str(folder)}
        stored, resolved = self.stored | settings, self.resolved | settings
        return replace(self, stored=stored, resolved=resolved, folder=folder, dev_only=True)

    def result(self) -> Result | None:
        return finished_result(self.folder)

    def failure(self) -> str | None:
        """Return the cause of its failure, and after an empty line any traceback."""
        path = self.folder / _FAILURE_FILE
        return path.read_text(encoding="utf-8").strip() if self._failure_folder().written_files() else None

    def _failure_folder(self) -> OwnedFolder:
        return OwnedFolder(self.folder, "failure")

    def fail(self, message: str) -> None:
        with tempfile.TemporaryDirectory() as name:
            write_text(Path(name, _FAILURE_FILE), masked(message))
            self._failure_folder().publish(Path(name), "out")

    def forget_failure(self) -> None:
        self._failure_folder().remove([_FAILURE_FILE])

    def for_a_job(self) -> Point:
        return replace(self, resolved={})

    def run(self, sources: Sources | None = None) -> None:
        """Run the point. This never raises: the outcome is on disk, where the parent finds it."""
        try:
            say(f"Point {self.name}")
            # A cluster job of an earlier, killed sweep may still be at work on this point.
            with Workspace(self.stored["workspace"]).lock(digest("point", str(self.folder))):
                if self.result() is None:
                    ResultFolder(self.folder).set_aside_if_changed()
                    values = self.resolved or for_a_job(self.stored, self.templates)
                    config = check_config(values | {TEMPLATES: self.templates})
                    config = replace(config, origin=self.origin, dev_only=self.dev_only)
                    if faults := execute(config, sources and sources.for_another_run()).record.faults:
                        raise RunError(fault_message(faults))
        except (InputError, RunError, OSError) as error:
            self.fail(f"{error}\n\n{traceback.format_exc()}")
        except Exception as error:
            self.fail(f"{type(error).__name__}: {error}. See {self.folder / _FAILURE_FILE}\n\n{traceback.format_exc()}")


class Identity(NamedTuple):
    """What a point's figures depend on."""

    key: str  # a hash of its options, inputs and programs
    traits: Traits | None
    problem: InputError | None = None  # why its inputs cannot be used


class Places:
    """Gives each point a folder whose name ends in a hash of its options and inputs. That finds it under any name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sources = Sources()
        self._names = {
            path.name.rpartition("-")[2]: path.name for path in (*folder.glob(f"{DEV_FOLDER}/*"), *folder.glob("*"))
        }
        self._programs: dict[str, list[str]] = {}

    def _program(self, config: Config) -> list[str]:
        key = repr(config.decoder)
        if key not in self._programs:
            self._programs[key] = []
            with contextlib.suppress(InputError):  # a cluster may have it on its nodes only
                self._programs[key] = [config.decoder.version(), config.decoder.library_versions()]
        return self._programs[key]

    def _search(self, config: Config) -> list[Any]:
        """Return the decoder with the model's defaults filled in, so that naming a default makes no other point."""
        model = self._sources.model(config)
        tuned = config.decoder.tuning_weights(model) if config.corpus.dev else ()
        return [config.decoder.with_defaults(model), tuned, model.precision, self._program(config)]

    def identity(self, config: Config) -> Identity:
        options = {key: value for key, value in config.stored.items() if key not in WITHOUT_EFFECT}
        try:
            with listening(lambda _: None):  # the point says it when it runs
                inputs = gather_inputs(config, Workspace(config.settings.workspace), self._sources)
        except InputError as error:
            return Identity(digest(options, str(error))[:_KEY_LETTERS], None, error)
        if "model" in inputs.hashes:
            options["decoder"] = self._search(config)
        key = digest(options, inputs.hashes, __version__)[:_KEY_LETTERS]
        return Identity(key, Traits.of(inputs.hashes, config.resolved))

    def point(self, name: str, config: Config, identity: Identity) -> Point:
        usual = f"{file_name(name.replace(' ', ','))}-{identity.key}"
        hashed_folder = self._folder / self._names.setdefault(identity.key, usual)
        jobs, executor = config.settings.jobs, config.executor
        if is_parallel(executor):  # each point is a job, and has that job's cores to itself
            cores = executor.get("cpus_per_task") or max(available_cores() // side_by_side(executor), 1)
            jobs, executor = cores if jobs is None else jobs, {"launcher": "basic"}
        settings = {"name": name, "out": str(hashed_folder), "jobs": jobs, "executor": executor}
        return Point(
            name,
            config.resolved | settings,
            config.stored | settings,
            config.templates,
            hashed_folder,
            config.origin,
        )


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
                    self._store.log_failure(
                        point.name, point.stored, failure.partition("\n\n")[0], failure, self._parent
                    )
                else:
                    continue
            except RunError as error:
                self.error = str(error)
                return
            self.waiting.remove(point)

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_SECONDS):
            self.catch_up()


def run_points(points: Sequence[Point], executor: Mapping[str, Any], workspace: Workspace, logger: Logger) -> None:
    missing = [point for point in points if point.result() is None]
    say(f"{counted(points, 'point')}, {len(points) - len(missing)} of them already done")
    for point in missing:
        point.forget_failure()
    logger.waiting += points
    stop = threading.Event()
    watcher = threading.Thread(target=logger.watch, args=[stop], daemon=True)
    watcher.start()
    try:
        with workspace.in_use() as scratch, keeping_workers(scratch):
            sources = Sources()
            tasks = [
                point.for_a_job().run if is_parallel(executor) else partial(point.run, sources) for point in missing
            ]
            lost = launch(executor, tasks, workspace.root)
    finally:
        stop.set()
    watcher.join()
    for place, cause in lost.items():
        if missing[place].result() is None:
            missing[place].fail(f"{cause}\n")
    logger.catch_up()
