"""Lasting worker subprocesses. Native decoders run there, so a crash or a hang costs one task and not the run."""

from __future__ import annotations

import contextlib
import contextvars
import gc
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from asrlab.core import process
from asrlab.core.arrays import COMPILING_SECONDS
from asrlab.core.credentials import masked, without_tracking
from asrlab.core.errors import InputError, RunError
from asrlab.workspace.meter import charge, metered
from asrlab.workspace.scratch import SCRATCH_VARIABLE, scratch_folder

_T = TypeVar("_T")
_R = TypeVar("_R")

# One thread each: the jobs fill the cores, and sums come out the same whatever their number.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Keep freed arrays in the process: fresh pages cost more than the arithmetic on them.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 25), "MALLOC_TRIM_THRESHOLD_": str(1 << 30)}
# A search jumps about in a large graph, and frees millions of small blocks: large pages, and no lists of small blocks.
_LARGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.mxfast=0"}
_SMALL_BYTES = 300 << 20  # a new worker takes over a second to start, and soon has most of this


class Resident(NamedTuple):
    """A task's first argument that a worker builds once, as `factory(*arguments)`, and keeps until another is due."""

    key: str
    factory: Callable[..., Any]
    arguments: tuple[Any, ...]


class Workers:
    """Runs tasks in the calling process, one at a time. Its subclasses run them elsewhere, and any thread may call."""

    jobs = 1
    is_remote = False  # whether this process should only coordinate, and send away even its own arithmetic

    def __init__(self, closed: threading.Event | None = None) -> None:
        self._closed = closed or threading.Event()
        self._failure: BaseException | None = None
        self._kept: dict[str, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()

    def call(self, function: Callable[..., _R], *arguments: Any, timeout: float, retire: bool = False) -> _R:
        """Run `function(*arguments)` in a worker. `retire` then ends one that has grown, to free its memory."""
        if not (arguments and isinstance(resident := arguments[0], Resident)):
            return function(*arguments)
        if resident.key not in self._kept:
            self._kept.clear()
            with metered(charges=False):
                self._kept[resident.key] = resident.factory(*resident.arguments)
        return function(self._kept[resident.key], *arguments[1:])

    def map(self, function: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
        """Run `function` in `jobs` threads of this process, which hand their heavy parts to the workers."""
        items = list(items)
        if self.jobs == 1 or len(items) < 2:
            return list(map(function, items))

        def run(item: _T) -> _R:
            with metered():
                return function(item)

        with ThreadPoolExecutor(self.jobs) as threads:
            try:  # an interruption may come while the items are still being handed out
                futures = [threads.submit(contextvars.copy_context().run, run, item) for item in items]
                for future in as_completed(futures):
                    future.result()
            except BaseException as error:
                # The first cause is the one to report, not the stops that it leads to in other threads.
                self._failure = self._failure or error
                threads.shutdown(wait=False, cancel_futures=True)
                self.close()
                raise self._failure from self._failure.__cause__
        return [future.result() for future in futures]


class _KilledError(process.ProgramError):
    pass


class _Worker:
    def __init__(self, logs: Path, scratch: Path, shared: Path, number: int) -> None:
        self.log = logs / process.log_name("worker")
        self.resident: str | None = None
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "ASRLAB_LOG": str(self.log), "TMPDIR": str(scratch)}
        settings |= {SCRATCH_VARIABLE: str(shared), "ASRLAB_WORKER": str(number)}
        self.note(f"{' '.join(command)}\n# started {process.now()}")
        with theirs, self.log.open("ab") as output:
            self.process = process.spawn(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno()],
                env={**_LARGE_PAGES, **without_tracking(os.environ), **_ONE_THREAD, **_REUSE_MEMORY, **settings},
            )
        self.connection = Connection(ours.detach())

    def note(self, text: str) -> None:
        with contextlib.suppress(OSError), self.log.open("a", encoding="utf-8") as file:
            file.write(f"# {text}\n")

    def ask(self, action: str, function: Callable[..., _R], arguments: tuple[Any, ...], timeout: float) -> _R:
        try:
            self.connection.send((action, function, arguments))
            answer = self.connection.recv() if self.connection.poll(timeout) else None
            cause = f"gave no answer within {timeout:.0f} s"
        except (EOFError, OSError):
            answer, cause = None, f"died (exit code {self.process.wait()})"
        if answer is None:
            is_killed = self.process.returncode in (-signal.SIGKILL, -signal.SIGTERM)
            self.stop()
            raise (_KilledError if is_killed else process.ProgramError)(f"a worker {cause}. See {self.log}")
        error, result, seconds = answer
        if error:
            raise error
        charge(0.0 if action == "keep" else seconds)
        return result  # type: ignore[no-any-return]

    def is_large(self) -> bool:
        try:
            pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        except OSError:
            return True
        return pages * os.sysconf("SC_PAGE_SIZE") > _SMALL_BYTES

    def stop(self) -> None:
        idle = self.process.poll() is None
        process.kill(self.process)
        self.note(f"ended {process.now()}: {'stopped' if idle else f'exit code {self.process.returncode}'}")


class _Spares(NamedTuple):
    scratch: Path
    workers: dict[int, _Worker]


_spares: contextvars.ContextVar[_Spares | None] = contextvars.ContextVar("spares", default=None)


@contextlib.contextmanager
def keeping_workers(scratch: Path) -> Iterator[None]:
    """Let each run of this block leave its workers to the next, since starting one takes about a second."""
    spares = _Spares(scratch, {})
    token = _spares.set(spares)
    try:
        yield
    finally:
        _spares.reset(token)
        for worker in spares.workers.values():
            worker.stop()


class LocalWorkers(Workers):
    """At most `jobs` subprocesses, started when first needed. One that is killed from outside is replaced once."""

    def __init__(self, jobs: int, logs: Path, scratch: Path, closed: threading.Event | None = None) -> None:
        super().__init__(closed)
        self.jobs = jobs
        self._spares = spares = _spares.get()
        self._folders = (logs, spares.scratch, spares.scratch) if spares else (logs, scratch, scratch_folder())
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        self._alive: dict[int, _Worker] = {}
        for number in reversed(range(jobs)):
            self._idle.put(number)
            if spares and number in spares.workers:
                self._alive[number] = spares.workers.pop(number)

    def __exit__(self, error: object = None, *_: object) -> None:
        if self._spares and error is None and not self._closed.is_set():
            self._spares.workers.update(self._alive)
            self._alive.clear()
        self.close()

    def close(self) -> None:
        super().close()
        for number in list(self._alive):
            if worker := self._alive.pop(number, None):
                worker.stop()

    def _started(self, number: int) -> _Worker:
        worker = self._alive.get(number)
        if (worker is None or worker.process.returncode is not None) and not self._closed.is_set():
            worker = self._alive[number] = _Worker(*self._folders, number)
        # Also after a start: `close` cannot stop a worker that it did not yet know of.
        if worker is None or self._closed.is_set():
            self.close()
            raise RunError("the run was stopped.")
        return worker

    def call(self, function: Callable[..., _R], *arguments: Any, timeout: float, retire: bool = False) -> _R:
        number = self._idle.get()
        try:
            try:
                return self._ask(self._started(number), function, arguments, timeout, retire)
            except _KilledError:
                return self._ask(self._started(number), function, arguments, timeout, retire)
        finally:
            self._idle.put(number)

    @staticmethod
    def _ask(worker: _Worker, function: Callable[..., _R], arguments: Any, timeout: float, retire: bool) -> _R:
        resident = arguments[0] if arguments and isinstance(arguments[0], Resident) else None
        if resident and resident.key != worker.resident:
            worker.resident = None
            worker.ask("keep", resident.factory, resident.arguments, timeout)
            worker.resident = resident.key
        result = worker.ask("use" if resident else "call", function, arguments[1:] if resident else arguments, timeout)
        if retire and worker.is_large():
            worker.stop()
        return result


def worker_log() -> Path | None:
    """Return the log of the worker that this code runs in, for the programs that it starts."""
    return Path(os.environ["ASRLAB_LOG"]) if "ASRLAB_LOG" in os.environ else None


def _working_seconds() -> float:
    return process.processor_seconds() - sum(COMPILING_SECONDS.values())


def _serve(connection: Connection) -> None:
    resident = None
    while True:
        try:
            action, function, arguments = connection.recv()
        except EOFError:
            return
        began = _working_seconds()
        try:
            if action == "keep":
                resident = result = None
                resident = function(*arguments)
            else:
                result = function(resident, *arguments) if action == "use" else function(*arguments)
            connection.send((None, result, _working_seconds() - began))
        except (InputError, RunError, OSError) as error:
            connection.send((error, None, 0.0))
        except Exception as error:
            print(masked(traceback.format_exc()), file=sys.stderr)
            connection.send((process.ProgramError(f"a worker failed: {error!r}. See {worker_log()}"), None, 0.0))


if __name__ == "__main__":
    gc.set_threshold(100_000)
    _serve(Connection(int(sys.argv[1])))
