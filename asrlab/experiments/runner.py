"""One run, from a checked config to a result folder."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib.metadata
import os
import platform
import shlex
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml
from threadpoolctl import threadpool_limits

import asrlab
from asrlab.arrays import available_cores
from asrlab.corpus.textfile import write_text
from asrlab.errors import InputError, RunError
from asrlab.experiments.config import Config, check_config, import_target
from asrlab.experiments.inputs import INPUTS_FILE, name_unused
from asrlab.experiments.recipes import compose_recipe, expand
from asrlab.experiments.run import Run
from asrlab.notes import listening
from asrlab.tracking import plots, report
from asrlab.tracking.folder import ResultFolder
from asrlab.tracking.results import CONFIG_FILE, FORMAT, RESULT_FILE, Result
from asrlab.tracking.store import Store, without_password
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.care import record_run
from asrlab.workspace.ledger import files_under
from asrlab.workspace.workers import Workers

_PACKAGES = (
    *("numpy", "scipy", "numba", "soundfile", "jiwer", "hydra-core", "mlflow"),
    *("kaldi-decoder", "kaldifst", "kaldi-native-fbank", "pocketsphinx", "pysegmentkit"),
)


def package_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"asrlab": asrlab.__version__, "python": platform.python_version(), **versions}


def default_jobs(config: Config) -> int:
    """Parallel jobs on one machine share its cores."""
    sharing = config.executor.get("n_jobs", 1)
    return max(1, available_cores() // sharing) if sharing > 0 else 1


@contextlib.contextmanager
def open_run(config: Config, only_speaker: str | None = None) -> Iterator[Run]:
    workspace = Workspace(config.settings.workspace)
    jobs = config.settings.jobs or default_jobs(config)
    # One BLAS thread here as in the workers, so that no sum depends on the machine's cores.
    with (
        workspace.in_use() as scratch,
        Workers(jobs, workspace.root / "logs", scratch) as workers,
        threadpool_limits(1),
    ):
        (scratch / "result").mkdir()
        run = Run(config, workspace, workers, scratch / "result", only_speaker)
        with listening(lambda heard: run.note(heard.message, heard.items)):
            yield run


def fill_cache(resolved: dict[str, Any], speaker: str) -> None:
    config = check_config(resolved)
    with open_run(config, speaker) as run:
        import_target(config.settings.experiment, "experiment")(run)


def execute(config: Config) -> Result:
    """Run the experiment and write its folder. Nothing here talks to MLflow."""
    with executed(config) as result:
        return result


@contextlib.contextmanager
def executed(config: Config) -> Iterator[Result]:
    """While this lasts, no other run replaces the result."""
    settings, began, identity = config.settings, time.time(), uuid.uuid4().hex[:12]
    experiment = import_target(settings.experiment, "experiment")
    out = Path(settings.out or f"results/{settings.recipe}-{datetime.now():%Y%m%d-%H%M%S}-{identity[:4]}").absolute()
    parent = next(folder for folder in (out, *out.parents) if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"out: cannot write in {parent}. Choose another folder.")
    folder = ResultFolder(out)
    folder.check(decodes=config.corpus.has_speech)
    with contextlib.ExitStack() as held, contextlib.ExitStack() as working:
        run = working.enter_context(open_run(config))
        inputs = run.inputs
        experiment(run)
        name_unused(config, run.used)
        write_json(run.file(INPUTS_FILE), inputs.to_json(), indent=1)
        stages = [dataclasses.asdict(record) for record in run.workspace.times.values()]
        data = {
            "format": FORMAT,
            "recipe": settings.recipe,
            "name": settings.name or settings.recipe,
            "id": identity,
            "mlflow_run_id": None,
            **run.result,
            "inputs": inputs.hashes,
            "stages": [{**stage, "seconds": round(stage["seconds"], 3)} for stage in stages],
            "versions": package_versions(),
            "started": began,
            "seconds": round(time.time() - began, 2),
        }
        stored = yaml.safe_dump(config.resolved, sort_keys=False, allow_unicode=True)
        write_text(run.file(CONFIG_FILE), without_password(stored))
        plots.write_plots(data["curves"], run.folder)
        report.render_report([Result(run.folder, data)], run.file("report.html"), run.folder)
        data["files"] = files_under(run.folder)
        write_json(run.folder / RESULT_FILE, data, indent=1)
        record_run(run.workspace, identity, out)
        held.enter_context(folder.locked())
        folder.publish(run.folder, "out", last=RESULT_FILE)
        working.close()
        yield Result.read(out)


def open_store(config: Config) -> Store | None:
    if not config.tracking.enabled:
        return None
    try:
        return Store(Workspace(config.settings.workspace), config.tracking.uri, config.tracking.experiment)
    except RunError as error:
        raise RunError(f"{error} Check tracking.uri, or set tracking.enabled=false.") from None


def execute_and_log(config: Config, tracked: Config, show: Callable[[Result], object] = lambda _: None) -> Result:
    """`tracked` says where to log, which need not be where the stages are kept. `show` sees the result before that."""
    # A server is tried before the work starts. The workspace's own store waits, so bad input is refused at once.
    store = open_store(tracked) if tracked.tracking.uri else None
    with contextlib.ExitStack() as held:
        try:
            result = held.enter_context(executed(config))
        except RunError as error:
            with contextlib.suppress(RunError):
                if store := store or open_store(tracked):
                    store.log_failure(config.settings.name or config.settings.recipe, config.resolved, str(error))
            raise
        show(result)
        try:
            if store := store or open_store(tracked):
                store.log(result)
        except RunError as error:
            later = f"asrlab log {shlex.quote(str(result.folder))}"
            raise RunError(f"{error}\nThe results are on disk. Log them later with: {later}") from None
    return result


def run_recipe(recipe: str, *overrides: str) -> Result:
    """As `asrlab run recipe=RECIPE OVERRIDES...`, without the table."""
    ((_, chosen),) = expand([f"recipe={recipe}", *overrides], sweeping=False)
    config = check_config(compose_recipe(chosen))
    return execute_and_log(config, config)
