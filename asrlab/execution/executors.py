"""Running many tasks through one of Hydra's launchers: joblib on this machine, or submitit on Slurm."""

from __future__ import annotations

import functools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrlab.core import process
from asrlab.core.arrays import spans
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.progress import say

_ARRAY_SIZE = 1000  # Slurm's default MaxArraySize is 1,001


def is_parallel(executor: Mapping[str, Any]) -> bool:
    return bool(executor["launcher"] != "basic")


def _perform(tasks: Sequence[Callable[[], object]], config: Any) -> None:
    tasks[config.task]()


def _tie_joblib_workers() -> None:
    """Make joblib's workers end with the run.

    Hydra's launcher takes no initialiser, so they would outlive a killed one.
    """
    from joblib import parallel

    backend = functools.partial(parallel.LokyBackend, initializer=process.die_with, initargs=(os.getpid(),))
    parallel.register_parallel_backend("loky", backend)


@contextmanager
def _launcher(executor: Mapping[str, Any], logs: Path, function: Callable[[Any], None]) -> Iterator[Any]:
    from hydra import compose, initialize_config_module
    from hydra._internal.callbacks import Callbacks
    from hydra.core.global_hydra import GlobalHydra
    from hydra.core.plugins import Plugins
    from hydra.errors import HydraException
    from hydra.types import HydraContext
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")  # it warns at every poll of a cluster without accounting
    overrides = [
        f"hydra/launcher={executor['launcher']}",
        *("hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null", "hydra.job.name=asrlab"),
        f"hydra.sweep.dir={json.dumps(str(logs), ensure_ascii=False)}",
    ]
    with initialize_config_module("hydra.conf", version_base="1.3"):
        try:
            config = compose(overrides=overrides, return_hydra_config=True)
            for key, value in executor.items():
                if key not in ("launcher", "max_array_size"):
                    OmegaConf.update(config, f"hydra.launcher.{key}", value, merge=False)
            context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
            launcher = Plugins.instance().instantiate_launcher(context, function, config)
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(f"executor: {str(error).splitlines()[0]}. Check the launcher's options.") from None
        yield launcher


def _refuse_if_not_submitted(error: Exception) -> None:
    command = getattr(error.__cause__, "cmd", None)
    if command and "sbatch" in str(command):
        reason = " ".join(str(error).split())[:400]
        raise RunError(f"sbatch refused the jobs: {reason}. Check the executor's options; finished work is kept.")


def launch(executor: Mapping[str, Any], tasks: Sequence[Callable[[], object]], workspace: Path) -> str | None:
    """Run tasks that leave their outcomes on disk. Returns the launcher's complaint, if a job was lost.

    Each job gets a copy of `tasks`, so a long list should make its items when they are asked for.
    """
    if not is_parallel(executor) or not tasks:
        for task in tasks:
            task()
        return None
    if executor["launcher"] == "submitit_slurm" and shutil.which("sbatch") is None:
        raise InputError("executor=slurm: sbatch is not on PATH. Run on a submit node, or use executor=joblib.")
    logs = workspace / "logs" / f"jobs-{uuid.uuid4().hex[:8]}"
    if executor["launcher"] == "joblib":
        _tie_joblib_workers()
    size, complaint = executor.get("max_array_size", _ARRAY_SIZE), None
    require(isinstance(size, int) and size >= 1, "executor.max_array_size must be at least 1.")
    with _launcher(executor, logs, functools.partial(_perform, tasks)) as launcher:
        for part in spans(len(tasks), size):
            try:
                for job in launcher.launch([[f"+task={i}"] for i in range(part.start, part.stop)], part.start):
                    _ = job.return_value  # raises what the task raised
            except (InputError, RunError):
                raise
            except Exception as error:
                _refuse_if_not_submitted(error)
                complaint = (
                    f"{str(error).strip().splitlines()[0] if str(error).strip() else repr(error)} (logs: {logs})"
                )
    return complaint


def spread_speakers(
    executor: Mapping[str, Any], workspace: Path, fill_cache: Callable[[Any], None], shares: Sequence[Any]
) -> None:
    """Let one job for each speaker fill the shared cache. The run then finds all its stages there."""
    say(f"Launching {len(shares)} jobs, one for each speaker")
    tasks = [functools.partial(fill_cache, share) for share in shares]
    if complaint := launch(executor, tasks, workspace):
        raise RunError(f"a speaker's job was lost: {complaint}. Run again; finished work is kept.")
