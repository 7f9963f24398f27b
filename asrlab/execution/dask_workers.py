"""A run's tasks on a Dask cluster: on this machine, at a given address, or in Slurm jobs.

Each Dask worker hands its tasks to a subprocess of its own, as the local pool does. So a hung decoder can be killed,
and a recogniser stays loaded from one task to the next.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import logging
import pickle
import shutil
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import asrlab
from asrlab.core.credentials import masked_uri
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.process import ProgramError
from asrlab.core.progress import say
from asrlab.execution.executors import job_environment, shell_setup
from asrlab.workspace.meter import charge
from asrlab.workspace.remote import Place, perform, release
from asrlab.workspace.scratch import scratch_folder
from asrlab.workspace.workers import Resident, Workers

_R = TypeVar("_R")
_POLL_SECONDS = 0.5
_MOST_THREADS = 512
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 10,  # Slurm ends every job at its time limit
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "logging.distributed": "critical",
}
_SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_SLURM_KEYS = ("launcher", "partition", "account", "timeout_min", "cpus_per_task", "mem_gb", "array_parallelism")
_NOT_FOR_SBATCH = (*_SLURM_KEYS, "max_array_size", "workers", "setup", "interface", "additional_parameters", "name")


class DaskWorkers(Workers):
    is_remote = True

    def __init__(self, client: Any, jobs: int, place: Place, closed: threading.Event) -> None:
        super().__init__(closed)
        self.jobs = min(jobs, _MOST_THREADS)
        self._client = client
        self._place = place
        self._files: dict[str, Path] = {}
        self._lock = threading.Lock()

    def _stored(self, resident: Resident) -> Resident:
        """Return a resident whose arguments lie in the shared workspace, so that they do not pass the scheduler."""
        with self._lock:
            if resident.key not in self._files:
                self._files[resident.key] = self._place.scratch / f"{uuid.uuid4().hex}.resident"
                self._files[resident.key].write_bytes(pickle.dumps(resident))
        return Resident(resident.key, Place.restore, (self._files[resident.key],))

    def call(self, function: Callable[..., _R], *arguments: Any, timeout: float, retire: bool = False) -> _R:
        from distributed import KilledWorker

        resident = self._stored(arguments[0]) if arguments and isinstance(arguments[0], Resident) else None
        task = pickle.dumps((function, arguments[1:] if resident else arguments))
        future = self._client.submit(perform, self._place, resident, task, timeout, retire, pure=False)
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(_POLL_SECONDS):
            if self._closed.is_set():
                raise RunError("the run was stopped.")
        try:
            answer, seconds = future.result()
        except KilledWorker:
            raise ProgramError("each worker that took a task died. Give the workers more memory.") from None
        except (concurrent.futures.CancelledError, ConnectionError) as error:
            raise RunError(f"the Dask scheduler was lost ({error}). Run again; finished work is kept.") from None
        charge(seconds)
        result: _R = pickle.loads(answer)
        return result


def _local_cluster(jobs: int, folder: Path) -> Any:
    from distributed import LocalCluster

    options = {
        "threads_per_worker": 1,
        "memory_limit": 0,
        "local_directory": str(folder),
        "silence_logs": logging.CRITICAL,
    }
    # Each connection needs a certificate that only this run has, since all users of a machine share its loopback.
    return LocalCluster(
        n_workers=jobs,
        processes=False,
        host="127.0.0.1",
        protocol="tls",
        security=True,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **options,
    )


def _slurm_cluster(
    executor: Mapping[str, Any], logs: Path, folder: Path, held: contextlib.ExitStack
) -> tuple[Any, int]:
    from dask_jobqueue import SLURMCluster

    require(
        shutil.which("sbatch"), "executor=slurm: sbatch is not on PATH. Run on a submit node, or use executor=dask."
    )
    cores, minutes = executor.get("cpus_per_task") or 1, executor.get("timeout_min") or 60
    setup, variables = shell_setup(executor.get("setup") or ())
    further = {key: value for key, value in executor.items() if value and key not in _NOT_FOR_SBATCH}
    further |= executor.get("additional_parameters") or {}
    held.enter_context(job_environment(variables))
    cluster = SLURMCluster(
        cores=cores,
        processes=cores,
        memory=f"{executor.get('mem_gb') or 2 * cores}GiB",
        queue=executor.get("partition"),
        account=executor.get("account"),
        walltime=f"{minutes // 60}:{minutes % 60:02d}:00",
        job_name=executor.get("name") or "asrlab",
        job_extra_directives=[f"--{key.replace('_', '-')}={value}" for key, value in further.items()],
        job_directives_skip=["--mem="] if {"mem_per_cpu", "mem_per_gpu"} & further.keys() else [],
        job_script_prologue=setup,
        python=sys.executable,
        security=True,
        shared_temp_directory=str(folder),
        log_directory=str(logs),
        scheduler_options=_SCHEDULER | {"interface": executor.get("interface")},
        worker_extra_args=["--no-dashboard", "--memory-limit=0"],
        silence_logs=logging.CRITICAL,
    )
    count = min(executor.get("workers") or 8, executor.get("array_parallelism") or 256)
    cluster.adapt(minimum_jobs=count, maximum_jobs=count)  # a job that ends is replaced
    return cluster, count * cores


@contextlib.contextmanager
def dask_workers(
    executor: Mapping[str, Any], jobs: int, logs: Path, scratch: Path, closed: threading.Event
) -> Iterator[Workers]:
    """Yield the workers of an executor. Those that it starts end with the block."""
    import dask
    from distributed import Client

    place = Place(asrlab.__version__, logs, scratch_folder(), Path.cwd(), tuple(filter(None, sys.path)))
    with dask.config.set(_SETTINGS), contextlib.ExitStack() as held:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        if executor["launcher"] == "submitit_slurm":
            cluster, jobs = _slurm_cluster(executor, logs / f"jobs-{uuid.uuid4().hex[:8]}", scratch, held)
            say("Waiting for Slurm's jobs")
        else:
            cluster = executor.get("address") or _local_cluster(jobs, scratch)
        if not isinstance(cluster, str):
            held.enter_context(cluster)
        try:
            client = held.enter_context(Client(cluster, set_as_default=False))
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"executor.address: {masked_uri(cluster)} cannot be used ({error}). Check it.") from None
        if isinstance(cluster, str):
            jobs = max(sum(client.nthreads().values()), jobs)
        held.callback(functools.partial(_release, client, place))
        yield held.enter_context(DaskWorkers(client, jobs, place, closed))


def _release(client: Any, place: Place) -> None:
    with contextlib.suppress(Exception):  # workers come and go
        client.run(release, place)
