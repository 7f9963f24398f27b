"""Workers that serve one run after another, since starting hundreds of them would take a third of the tests' time.

They are real workers. Commands that `samples.start` runs in a process of their own start theirs as usual.
"""

import importlib
import os
import sys
import tempfile

from asrlab.core import process
from asrlab.workspace import workers

_IDLE = []
_MOST_IDLE = 2
_OWN_VARIABLES = ("OMP_", "OPENBLAS_", "MKL_", "MALLOC_", "GLIBC_")


def _move(folder, environment, paths):
    """Give this worker the surroundings of a new one, and forget the plug-ins that earlier tests wrote."""
    kept = {name: value for name, value in os.environ.items() if name.startswith(_OWN_VARIABLES)}
    os.environ.clear()
    os.environ.update(environment | kept)
    os.chdir(folder)
    tempfile.tempdir = None
    for name, module in list(sys.modules.items()):
        if "pytest-of-" in str(vars(module).get("__file__")):
            del sys.modules[name]
    sys.path[:] = paths
    importlib.invalidate_caches()
    with open(environment["ASRLAB_LOG"], "ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)


class LastingWorker(workers._Worker):
    is_busy = False

    @classmethod
    def take(cls, logs, scratch, shared):
        try:
            worker = _IDLE.pop()
        except IndexError:
            return cls(logs, scratch, shared)
        worker.log, worker.resident = logs / process.log_name("worker"), None
        settings = {"ASRLAB_LOG": str(worker.log), "TMPDIR": str(scratch), workers.SCRATCH_VARIABLE: str(shared)}
        workers._unwrap(worker.ask(("keep", _move, (os.getcwd(), {**os.environ, **settings}, sys.path)), 60))
        return worker

    def ask(self, request, timeout):
        self.is_busy = True
        answer = super().ask(request, timeout)
        self.is_busy = False
        return answer

    def is_large(self):
        return False

    def stop(self):
        if self.is_busy or self.process.poll() is not None or len(_IDLE) >= _MOST_IDLE:
            super().stop()
        elif self not in _IDLE:
            _IDLE.append(self)
