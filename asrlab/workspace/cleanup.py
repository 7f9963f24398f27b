"""What a workspace holds, and removing what no kept run needs."""

from __future__ import annotations

import json
import re
import shutil
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.workspace.cache import FORMAT, SCRATCH_PREFIX, Workspace, stage_files, write_json
from asrlab.workspace.ledger import remove_empty_folders

# Names that hold a hash or a random id, which only asrlab gives.
_KEY, _RUN_ID = re.compile(r"[0-9a-f]{24}"), re.compile(r"[0-9a-f]{12}")
_LOG = re.compile(r"(worker|dashboard)-\d{4}-\d\d-\d\dT\d{6}-[0-9a-f]{6}\.log")
_OF_RECOGNISERS = ("space", "graph", "lm", "lm_adapt", "lm_terms", "lexicon", "guesses", "terms")
_JOBS = re.compile(r"jobs-[0-9a-f]{8}")
_JOB_FILE = re.compile(
    r"[\d_]+_(submitted\.pkl|result\.pkl|log\.out|log\.err|submission\.sh)|\.?submission_file_\w+\.sh"
)


@dataclass(frozen=True)
class RunRecord:
    id: str
    out: Path
    ended: float
    stages: frozenset[str]

    @property
    def recogniser_stages(self) -> frozenset[str]:
        """The stages that `asrlab save` gathers a recogniser from."""
        return frozenset(stage for stage in self.stages if stage.partition("/")[0] in _OF_RECOGNISERS)


Needed = Callable[[RunRecord], frozenset[str]]
"""Gives those of a run's stages that are still needed."""


@dataclass(frozen=True)
class CacheEntry:
    stage: str
    path: Path
    size: int
    needed: bool


def record_run(workspace: Workspace, identity: str, out: Path) -> None:
    record = {"format": FORMAT, "out": str(out), "ended": time.time(), "stages": sorted(workspace.used)}
    write_json(workspace.root / "runs" / f"{identity}.json", record)


def run_records(workspace: Workspace) -> list[RunRecord]:
    records = []
    for path in sorted((workspace.root / "runs").glob("*.json")):
        try:
            stored = json.loads(path.read_bytes())
            record = RunRecord(path.stem, Path(stored["out"]), stored["ended"], frozenset(stored["stages"]))
            if "format" in stored:
                records.append(record)
        except (OSError, ValueError, LookupError, TypeError):
            if _RUN_ID.fullmatch(path.stem):
                raise InputError(f"{path}: is damaged, so what that run needs is unknown. Remove the file.") from None
    return records


def size_of(*paths: Path) -> int:
    return sum(file.stat().st_size for path in paths for file in [path, *path.rglob("*")] if file.is_file())


def inventory(workspace: Workspace, needed_by: Needed) -> list[CacheEntry]:
    needed = {stage for record in run_records(workspace) for stage in needed_by(record)}
    entries = []
    for folder in sorted((workspace.root / "cache").glob("*/*")):
        if _KEY.fullmatch(folder.name) and not folder.is_symlink() and (files := stage_files(folder)):
            name = folder.parent.name
            entries.append(CacheEntry(name, folder, size_of(*files), f"{name}/{folder.name}" in needed))
    return entries


def written_logs(workspace: Workspace) -> list[Path]:
    logs = []
    for path in (workspace.root / "logs").iterdir():
        if _LOG.fullmatch(path.name):
            logs.append(path)
        elif _JOBS.fullmatch(path.name):
            logs += [file for file in path.rglob("*") if _JOB_FILE.fullmatch(file.name)]
    return logs


def leftovers(workspace: Workspace) -> list[Path]:
    """Return the scratch folders of runs that were killed, or are running."""

    def is_scratch(path: Path) -> bool:
        # Release 0.1 named a stage's folder by its key, and kept a run's files under `result`.
        released_run = re.fullmatch(r"tmp\w{8}", path.name) and (path / "result").is_dir()
        return bool(path.name.startswith(SCRATCH_PREFIX) or _KEY.fullmatch(path.name) or released_run)

    folders = (path for path in (workspace.root / "tmp").iterdir() if path.is_dir() and not path.is_symlink())
    return list(filter(is_scratch, folders))


def _remove(files: Iterable[Path], top: Path) -> int:
    freed = 0
    for path in files:
        freed += size_of(path)
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        remove_empty_folders(path.parent, top)
    return freed


def clean(workspace: Workspace, needed_by: Needed) -> int:
    """Remove unneeded stages, logs, and what killed runs left. Returns the bytes freed. Results and MLflow stay."""
    root = workspace.root
    with workspace.in_use(exclusive=True) as scratch:
        unneeded = [entry.path for entry in inventory(workspace, needed_by) if not entry.needed]
        doomed = {
            "cache": [file for folder in unneeded for file in stage_files(folder)],
            "logs": written_logs(workspace),
            "tmp": [path for path in leftovers(workspace) if path != scratch],
            "locks": [path for path in root.glob("locks/*.lock") if _KEY.fullmatch(path.stem) and not size_of(path)],
            "runs": [root / "runs" / f"{record.id}.json" for record in run_records(workspace) if not needed_by(record)],
        }
        return sum(_remove(paths, root / name) for name, paths in doomed.items())
