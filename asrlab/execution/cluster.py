"""Workers whose calls run in an executor's jobs, for the part of a run that needs all speakers at once."""

from __future__ import annotations

import contextvars
import functools
import pickle
import queue
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from asrlab.core.errors import InputError, RunError
from asrlab.core.progress import say
from asrlab.execution.executors import launch
from asrlab.workspace.cache import Workspace
from asrlab.workspace.workers import Workers

_T = TypeVar("_T")
_R = TypeVar("_R")
_MOST_THREADS = 256
_QUIET_SECONDS = 0.5


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    timeout: float


def _perform(workspace: Path, file: Path, cores: int) -> None:
    """Do one piece of work in a cluster job. Both files are this run's own, in its scratch folder."""
    calls = pickle.loads(file.read_bytes())
    with Workspace(workspace).in_use() as scratch, Workers(cores, workspace / "logs", scratch) as workers:

        def attempt(call: _Call) -> tuple[bool, Any]:
            try:
                return True, workers.call(call.function, *call.arguments, timeout=call.timeout)
            except (InputError, RunError, OSError) as error:
                return False, error

        file.with_suffix(".done").write_bytes(pickle.dumps(workers.map(attempt, calls)))


class ClusterWorkers(Workers):
    """Calls wait until no more arrive, and then go out together as at most `jobs` jobs, with `cores` workers each."""

    def __init__(self, executor: Mapping[str, Any], workspace: Workspace, cores: int, jobs: int) -> None:
        self.jobs, self._executor, self._workspace, self._cores = jobs, executor, workspace, cores
        self._waiting: queue.SimpleQueue[tuple[_Call, Future[Any]]] = queue.SimpleQueue()
        self._launching, self._stopped = threading.Lock(), False

    def call(self, function: Callable[..., _R], *arguments: Any, timeout: float, retire: bool = False) -> _R:
        def wait(call: _Call) -> _R:
            answer: Future[_R] = Future()
            self._waiting.put((call, answer))
            while not self._stopped:
                try:
                    answer.exception(_QUIET_SECONDS)
                except TimeoutError:
                    continue
                return answer.result()
            raise RunError("the run was stopped.")

        call = _Call(function, arguments, timeout)
        return wait(call) if self._launching.locked() else self.map(wait, [call])[0]

    def _launch(self, batch: Sequence[tuple[_Call, Future[Any]]]) -> None:
        shares = [batch[first :: self.jobs] for first in range(min(self.jobs, len(batch)))]
        say(f"Launching {len(shares)} jobs, for {len(batch)} pieces of work")
        root = self._workspace.root
        with self._workspace.scratch() as name:
            files = [Path(name, f"{i}.calls") for i in range(len(shares))]
            for file, share in zip(files, shares, strict=True):
                file.write_bytes(pickle.dumps([call for call, _ in share]))
            tasks = [functools.partial(_perform, root, file, self._cores) for file in files]
            if lost := launch(self._executor, tasks, root):
                raise RunError(f"a job was lost: {next(iter(lost.values()))}. Run again; finished work is kept.")
            for file, share in zip(files, shares, strict=True):
                outcomes = pickle.loads(file.with_suffix(".done").read_bytes())
                for (_, answer), (worked, value) in zip(share, outcomes, strict=True):
                    answer.set_result(value) if worked else answer.set_exception(value)

    def _serve(self, futures: Sequence[Future[Any]]) -> None:
        batch: list[tuple[_Call, Future[Any]]] = []
        while not all(future.done() for future in futures):
            try:
                batch.append(self._waiting.get(timeout=_QUIET_SECONDS if batch else 0.02))
            except queue.Empty:
                if batch:
                    self._launch(batch)
                    batch = []

    def map(self, function: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
        """Apply a function to the items in cluster jobs.

        The outermost caller launches the jobs, for its own threads and for theirs.
        """
        outermost = self._launching.acquire(blocking=False)
        with ThreadPoolExecutor(_MOST_THREADS) as threads:
            try:
                futures = [threads.submit(contextvars.copy_context().run, function, item) for item in items]
                if outermost:
                    self._serve(futures)
                return [future.result() for future in futures]
            except BaseException:
                self._stopped = True
                raise
            finally:
                if outermost:
                    self._launching.release()
