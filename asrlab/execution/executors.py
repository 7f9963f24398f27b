"""Running long tasks side by side: through joblib on this machine, or through submitit on Slurm.

A task leaves its outcome on disk. One that is lost costs no other.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from asrlab.config.stored import VARIABLE
from asrlab.core import process
from asrlab.core.arrays import available_cores, spans
from asrlab.core.credentials import is_credential, without_tracking
from asrlab.core.errors import InputError, RunError, require

Task = Callable[[], object]
Lost = dict[int, str]
"""The cause for each task that did not end by itself, by its place."""

_ARRAY_SIZE = 1000  # Slurm's default MaxArraySize is 1,001
_POLL_SECONDS = 0.5
_STATE_SECONDS = 10
_OF_ANY_CLUSTER = ("timeout_min", "cpus_per_task", "gpus_per_node", "tasks_per_node", "mem_gb", "nodes", "name")
_ALIVE = re.compile(r"PENDING|RUNNING|CONFIGURING|COMPLETING|SUSPENDED|REQUEUE|RESIZING|UNKNOWN|READY|$")
_REMEDIES = {"OUT_OF_MEMORY": "Raise executor.mem_gb", "TIMEOUT": "Raise executor.timeout_min"}


def is_parallel(executor: Mapping[str, Any]) -> bool:
    return executor["launcher"] not in ("basic", "dask")


def side_by_side(executor: Mapping[str, Any]) -> int:
    """Return how many of its jobs share this machine. As in joblib, -1 is one for each core."""
    count = executor.get("n_jobs", 1)
    require(isinstance(count, int) and count, "executor.n_jobs must be a number of jobs, or -1 for one on each core.")
    return int(count if count > 0 else max(available_cores() + 1 + count, 1))


def _start_job(parent: int) -> None:
    process.die_with(parent)
    for name in os.environ.keys() - without_tracking(os.environ).keys():
        del os.environ[name]


def _through_joblib(executor: Mapping[str, Any], tasks: Sequence[Task]) -> Lost:
    """Give each thread a pool of one process, since a pool fails all of its tasks when any process dies."""
    from joblib.externals import loky

    waiting, lost, pools = iter(enumerate(tasks)), Lost(), list[Any]()

    def work() -> None:
        pool = None
        for place, task in waiting:
            if pool is None:
                pool = loky.ProcessPoolExecutor(1, initializer=_start_job, initargs=(os.getpid(),))
                pools.append(pool)
            try:
                pool.submit(task).result()
            except loky.BrokenProcessPool:
                lost[place], pool = "its process was killed, as happens when memory runs out", None
        if pool is not None:
            pool.shutdown()

    count = side_by_side(executor)
    with ThreadPoolExecutor(count) as threads:
        try:
            for future in [threads.submit(work) for _ in range(count)]:
                future.result()
        finally:
            list(waiting)
            for pool in pools:
                pool.shutdown(wait=False, kill_workers=True)
    return lost


def shell_setup(lines: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return the lines that set a job up, and the variables that they need. Its script then holds no credential."""
    variables = {}

    def by_variable(match: re.Match[str]) -> str:
        if not is_credential(match[1]):
            return match[0]
        variables[match[1]] = match[2].strip("\"'")
        return f'{match[1]}="${match[1]}"'

    in_shell = (VARIABLE.sub(lambda match: f"${{{match[1]}:-{match[2] or ''}}}", line) for line in lines)
    return [re.sub(r"\b(\w+)=([^\s$;]+)(?=[\s;]|$)", by_variable, line) for line in in_shell], variables


@contextlib.contextmanager
def job_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Change the environment while jobs are submitted, since they inherit it."""
    hidden = {name: os.environ.pop(name) for name in os.environ.keys() - without_tracking(os.environ).keys()}
    os.environ.update(variables, PYTHONPATH=os.pathsep.join(filter(None, sys.path)))
    try:
        yield
    finally:
        os.environ.update(hidden)


def _submitit_executor(executor: Mapping[str, Any], logs: Path) -> tuple[Any, dict[str, str]]:
    os.environ.setdefault("SUBMITIT_LOG_LEVEL", "ERROR")  # it warns at every poll of a cluster without accounting
    import submitit

    cluster = executor["launcher"].removeprefix("submitit_")
    unused = ("launcher", "max_array_size", "submitit_folder", "max_num_timeout", "workers", "interface")
    options = {"name": "asrlab"} | {key: value for key, value in executor.items() if key not in unused and value}
    if {"mem_per_cpu", "mem_per_gpu"} & options.keys():
        options.pop("mem_gb", None)  # sbatch takes only one of them
    variables: dict[str, str] = {}
    if "setup" in options:
        options["setup"], variables = shell_setup(options["setup"])
    shared = (*_OF_ANY_CLUSTER, "stderr_to_stdout")
    try:
        launcher = submitit.AutoExecutor(logs / "%j", cluster)
        launcher.update_parameters(**{k if k in shared else f"{cluster}_{k}": value for k, value in options.items()})
    except (NameError, ValueError, AssertionError) as error:
        raise InputError(f"executor: {' '.join(str(error).split())[:200]}. Check the launcher's options.") from None
    return launcher, variables


def _states(jobs: Sequence[Any]) -> list[str]:
    """Return each job's state. On a cluster without accounting, only squeue knows it, and only for a while."""
    jobs[0].done(force_check=True)
    states = [str(job.state) for job in jobs]
    if "UNKNOWN" not in states or not shutil.which("squeue"):
        return states
    command = ["squeue", "--noheader", "--array", "--states=all", "--format=%i %T", "--me"]
    try:
        listed = dict(line.split() for line in process.run(command, timeout=60).decode().splitlines())
    except process.ProgramError:
        return states
    return [listed.get(job.job_id, "GONE") for job in jobs]


def _cause(job: Any, state: str) -> str | None:
    """Return why a job that has ended did not finish its task."""
    if job.paths.result_pickle.exists():
        if (error := job.exception()) is None:
            return None
        state = "TIMEOUT" if "timed-out" in str(error) else state
    remedy = _REMEDIES.get(state, f"See {job.paths.stderr}")
    return f"its job {job.job_id} ended as {state or 'FAILED'}. {remedy}"


def _wait(jobs: Sequence[Any], first: int) -> Lost:
    waiting, lost = dict(enumerate(jobs, first)), Lost()
    asked, ended = time.monotonic(), dict[int, str]()
    while waiting:
        time.sleep(_POLL_SECONDS)
        # A result may reach a shared disk some seconds after its job has ended, so a state counts one round later.
        known = {}
        if time.monotonic() - asked > _STATE_SECONDS:
            states = zip(waiting, _states(list(waiting.values())), strict=True)
            known, ended = ended, {place: state for place, state in states if not _ALIVE.match(state)}
            asked = time.monotonic()
        for place, job in list(waiting.items()):
            if place in known or job.paths.result_pickle.exists():
                del waiting[place]
                if cause := _cause(job, known.get(place, "")):
                    lost[place] = cause
    return lost


def _through_submitit(executor: Mapping[str, Any], tasks: Sequence[Task], workspace: Path) -> Lost:
    if executor["launcher"] == "submitit_slurm" and shutil.which("sbatch") is None:
        raise InputError("executor=slurm: sbatch is not on PATH. Run on a submit node, or use executor=joblib.")
    size = executor.get("max_array_size", _ARRAY_SIZE)
    require(isinstance(size, int) and size >= 1, "executor.max_array_size must be at least 1.")
    launcher, variables = _submitit_executor(executor, workspace / "logs" / f"jobs-{uuid.uuid4().hex[:8]}")
    lost = Lost()
    for part in spans(len(tasks), size):
        try:
            with job_environment(variables):
                jobs = launcher.submit_array(tasks[part])
        except RuntimeError as error:
            reason = " ".join(str(error).split())[:400]
            raise RunError(f"sbatch refused the jobs: {reason}. Check the executor's options.") from None
        lost |= _wait(jobs, part.start)
    return lost


def launch(executor: Mapping[str, Any], tasks: Sequence[Task], workspace: Path) -> Lost:
    """Run the tasks, and return those that were lost. Slurm's jobs go on if this process is killed."""
    if not is_parallel(executor) or not tasks:
        for task in tasks:
            task()
        return {}
    if executor["launcher"] == "joblib":
        return _through_joblib(executor, tasks)
    return _through_submitit(executor, tasks, workspace)
