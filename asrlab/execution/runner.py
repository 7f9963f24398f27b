"""One run, from a checked config to a result folder."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import importlib.metadata
import json
import os
import platform
import shlex
import tempfile
import time
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

import asrlab
from asrlab.config.axes import single, title
from asrlab.config.checking import import_target
from asrlab.config.recipes import Recipe
from asrlab.config.schema import Config, check_config
from asrlab.config.stored import paths_from_environment
from asrlab.core.arrays import available_cores
from asrlab.core.errors import InputError, RunError
from asrlab.core.files import write_text
from asrlab.core.progress import say
from asrlab.core.warnings import Note, listening, printable, some
from asrlab.execution.dask_workers import dask_workers
from asrlab.execution.inputs import INPUTS_FILE, Sources, code_by_role, gather_inputs, idle_options, name_unused
from asrlab.execution.provenance import record_provenance
from asrlab.execution.run import Deliver, Run
from asrlab.execution.saving.serving import log_result
from asrlab.pipeline.evaluate import transcripts
from asrlab.pipeline.saved.transcriber import AudioInput, as_file
from asrlab.results import report
from asrlab.results.flat_json import to_json
from asrlab.results.folder import ResultFolder
from asrlab.results.records import Counted, Findings, Record
from asrlab.results.stored import CONFIG_FILE, FORMAT, RESULT_FILE, Result
from asrlab.tracking.database import may_need_migration
from asrlab.tracking.mlflow import Store
from asrlab.transcripts.document import Transcript
from asrlab.workspace.blame import naming_plugins
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.cleanup import record_run
from asrlab.workspace.context import open_context
from asrlab.workspace.hashing import file_hash
from asrlab.workspace.ledger import files_under
from asrlab.workspace.plugins import use_config_dirs

_PACKAGES = (
    *("numpy", "scipy", "numba", "soundfile", "av", "rapidfuzz", "hydra-core", "mlflow"),
    *("kaldi-decoder", "kaldifst", "kaldi-native-fbank", "pocketsphinx", "pysegmentkit"),
)


def package_versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):  # Julius's is for x86-64 only
            versions[name] = importlib.metadata.version(name)
    return {"asrlab": asrlab.__version__, "python": platform.python_version(), **versions}


class _Notes:
    """Keeps each warning for the result. One that could change the answer is also printed at once."""

    def __init__(self) -> None:
        self.by_message: dict[str, Note] = {}

    def __call__(self, warning: Note) -> None:
        if self.by_message.setdefault(warning.message, warning) is warning and not warning.is_routine:
            say(f"warning: {warning.message}")

    @property
    def counted(self) -> list[Counted]:
        return [
            Counted(warning.message, len(warning.items), warning.items)
            for warning in self.by_message.values()
            if warning.items
        ]


@contextlib.contextmanager
def _open_run(config: Config, sources: Sources | None) -> Iterator[Run]:
    workspace, sources = Workspace(config.settings.workspace), sources or Sources()
    with workspace.in_use():  # the inputs are checked before any cluster starts
        inputs = gather_inputs(config, workspace, sources)
        jobs, start = config.settings.jobs, None
        if config.executor["launcher"] not in ("basic", "joblib") and "model" in inputs.hashes:
            start = functools.partial(dask_workers, config.executor)
        if jobs is None or (start and not jobs):
            jobs = sources.affordable_workers(available_cores())
        with open_context(workspace, jobs, start) as context:
            yield Run(config, context, inputs, sources)


def _result_folder(config: Config, identity: str) -> ResultFolder:
    settings = config.settings
    out = Path(settings.out or f"results/{settings.recipe}-{datetime.now():%Y%m%d-%H%M%S}-{identity[:4]}").absolute()
    parent = next(folder for folder in (out, *out.parents) if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"out: cannot write in {parent}. Choose another folder.")
    folder = ResultFolder(out)
    folder.check(decodes=config.corpus.has_speech)
    return folder


def write_result(folder: Path, record: Record, config: Mapping[str, Any], workspace: Workspace | None = None) -> None:
    """Write the config, the report and result.json, beside the files that the stages have left in the folder."""
    data = to_json(record)
    write_text(folder / CONFIG_FILE, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    result = Result(folder, {**data, "files": files_under(folder)})
    (answer,) = report.render_report([result], folder / report.REPORT_FILE, folder, workspace=workspace)
    hashes = {name: file_hash(folder / name) for name in files_under(folder)}
    data |= {"verdict": answer and answer.to_json(), "files": list(hashes), "hashes": hashes}
    write_json(folder / RESULT_FILE, data, indent=1)


@contextlib.contextmanager
def executed(config: Config, deliver: Deliver | None = None, sources: Sources | None = None) -> Iterator[Result]:
    """Run the experiment and write its folder. While this lasts, no other run replaces the result."""
    settings, began, identity = config.settings, time.time(), uuid.uuid4().hex[:12]
    experiment = import_target(settings.experiment, "experiment")
    folder, notes = _result_folder(config, identity), _Notes()
    with contextlib.ExitStack() as held:
        with listening(notes), _open_run(config, sources) as run:
            run.inputs.require_apart_from((folder.folder / name for name in folder.written_files()), "out")
            provenance = record_provenance(config, run.inputs, run.context)
            with naming_plugins(code_by_role(config)):
                findings = experiment(dataclasses.replace(run, deliver=deliver))
            if not isinstance(findings, Findings):
                raise InputError(f"experiment: {settings.experiment} must return what the recipe it calls returns.")
            if config.corpus.is_synthesised:
                findings = findings.of_synthesised_speech()
            name_unused(config, {*run.context.used_files, *run.context.used_options})
            workspace = run.context.workspace
            record = Record(
                format=FORMAT,
                recipe=settings.recipe,
                name=settings.name or settings.recipe,
                id=identity,
                mlflow_run_id=None,
                findings=findings,
                notes=list(notes.by_message),
                warnings=[message for message, warning in notes.by_message.items() if not warning.is_routine],
                counted=notes.counted,
                inputs=run.inputs.hashes
                | {key: value for key, value in run.context.used_files.items() if key not in run.inputs.hashes},
                stages=[dataclasses.replace(time, seconds=round(time.seconds, 3)) for time in workspace.times.values()],
                versions=package_versions(),
                started=began,
                title=config.title,
                provenance=provenance,
                unused=idle_options(
                    config, run.inputs, run.context.used_options, any(s.adaptation for s in findings.systems)
                ),
                environment=paths_from_environment(config.stored, config.templates),
                automatic=list(run.automatic_values),
                faults=dict(sorted(run.context.faults.items())),
                seconds=round(time.time() - began, 2),
            )
            write_json(run.context.file(INPUTS_FILE), run.inputs.to_json(), indent=1)
            write_result(run.context.folder, record, run.settled_config(), workspace)
            record_run(workspace, identity, folder.folder)
            held.enter_context(folder.locked())
            folder.put(run.context.folder, run.inputs.denied_rights())
        yield Result.read(folder.folder)


def execute(config: Config, sources: Sources | None = None) -> Result:
    """Run a recipe and write its result folder. Nothing here talks to MLflow."""
    with executed(config, sources=sources) as result:
        return result


def open_store(config: Config) -> Store | None:
    if not config.tracking.enabled:
        return None
    try:
        return Store(Workspace(config.settings.workspace), config.tracking.uri, config.tracking.experiment)
    except RunError as error:
        raise RunError(f"{error} Check tracking.uri, or set tracking.enabled=false.") from None


def execute_and_log(
    config: Config,
    tracked: Config,
    show: Callable[[Result], object] = lambda _: None,
    deliver: Deliver | None = None,
    sources: Sources | None = None,
) -> tuple[Result, Sequence[str]]:
    """Run a recipe and log it. Returns the result, and any links to it on a server.

    `tracked` says where to log, which need not be where the stages are kept. `show` sees the result before that.
    """
    # A server is tried before the work starts. The workspace's own store waits, so bad input is refused at once.
    store = (
        open_store(tracked) if tracked.tracking.uri or may_need_migration(Path(tracked.settings.workspace)) else None
    )
    with contextlib.ExitStack() as held:
        try:
            result = held.enter_context(executed(config, deliver, sources))
        except Exception as error:
            with contextlib.suppress(RunError):
                if store := store or (None if isinstance(error, InputError) else open_store(tracked)):
                    name = config.settings.name or config.title or config.settings.recipe
                    store.log_failure(name, config.stored, str(error), traceback.format_exc())
            raise
        show(result)
        try:
            if store := store or open_store(tracked):
                return result, store.links(log_result(store, result))
        except RunError as error:
            later = f"asrlab log {shlex.quote(str(result.folder))}"
            raise RunError(f"{error}\nThe results are on disk. Log them later with: {later}") from None
    return result, ()


def configure(
    overrides: Sequence[str], config_dirs: Sequence[Path] = (), given: Mapping[str, Any] | None = None
) -> Config:
    """Return the config of one run. `given` has further values by key, which are taken literally."""
    overrides = single(overrides)
    recipe = Recipe(overrides, config_dirs)
    config = check_config(recipe.compose(overrides, given))
    files = [Path(file).name for file in (given or {}).get("corpus.files", ())]
    label = (
        printable(f"{some(files, 3)} {config.settings.recipe}") if files else title(overrides, config.settings.recipe)
    )
    origin = recipe.origin(() if given else ("asrlab", "run", *overrides))
    return dataclasses.replace(config, title=None if config.settings.name else label, origin=origin)


def transcribe(audio: AudioInput, *overrides: str, sample_rate: int = 16000) -> Transcript:
    """Transcribe one recording as `asrlab transcribe AUDIO OVERRIDES...` does. `sample_rate` is that of an array."""
    with as_file(audio, sample_rate) as path, tempfile.TemporaryDirectory(prefix="asrlab-") as folder:
        config = configure(["recipe=transcribe", *overrides], given={"corpus.files": [path.absolute()], "out": folder})
        result, _ = execute_and_log(config, config)
        (document,) = (result.folder / transcripts.FOLDER).glob("*.json")
        return Transcript.from_json(json.loads(document.read_bytes()))


def run_recipe(recipe: str, *overrides: str, config_dirs: Sequence[Path | str] = ()) -> Result:
    """Run a recipe as `asrlab run recipe=RECIPE OVERRIDES...` does, without printing the table."""
    config = configure([f"recipe={recipe}", *overrides], use_config_dirs(config_dirs))
    return execute_and_log(config, config)[0]
