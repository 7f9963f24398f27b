"""What runs in a cluster's worker. It passes each task on, still packed, to a subprocess that lasts as the run does."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import asrlab
from asrlab.core.errors import require
from asrlab.workspace.meter import metered
from asrlab.workspace.scratch import using_scratch
from asrlab.workspace.workers import LocalWorkers, Resident


class Place(NamedTuple):
    """Where a run works. Its workers must see the same files there."""

    version: str
    logs: Path
    scratch: Path
    folder: Path
    modules: tuple[str, ...]  # the folders that its plug-ins are imported from

    @staticmethod
    def restore(path: Path) -> Any:
        """Build a resident from the file that the run wrote into its own scratch folder."""
        resident = pickle.loads(path.read_bytes())
        return resident.factory(*resident.arguments)


_pools: dict[tuple[Place, int], LocalWorkers] = {}  # one subprocess for each run and thread


def _unpacked(*arguments: Any) -> bytes:
    *resident, place, task = arguments
    os.chdir(place.folder)
    function, rest = pickle.loads(task)
    return pickle.dumps(function(*resident, *rest))


def perform(place: Place, resident: Resident | None, task: bytes, timeout: float, retire: bool) -> tuple[bytes, float]:
    """Return a task's packed result, and its processor time."""
    require(
        asrlab.__version__ == place.version,
        f"a worker has asrlab {asrlab.__version__}, and this run {place.version}. Give both the same environment.",
    )
    require(place.scratch.is_dir(), f"a worker cannot see {place.scratch}. Put the workspace on a shared disk.")
    key = place, threading.get_ident()
    if key not in _pools:
        sys.path += [folder for folder in place.modules if folder not in sys.path]
        with using_scratch(place.scratch):
            _pools[key] = LocalWorkers(1, place.logs, place.scratch)
    with metered() as meter:
        answer = _pools[key].call(_unpacked, *filter(None, [resident]), place, task, timeout=timeout, retire=retire)
    return answer, meter.seconds


def release(place: Place) -> None:
    """End the subprocesses of a run."""
    for key in [key for key in _pools if key[0] == place]:
        _pools.pop(key).close()
