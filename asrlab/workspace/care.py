"""What a workspace holds, and removing what no kept run needs."""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from asrlab.errors import InputError
from asrlab.workspace.cache import FORMAT, Workspace, write_json


@dataclass(frozen=True)
class RunRecord:
    id: str
    out: Path
    ended: float
    stages: frozenset[str]


@dataclass(frozen=True)
class Entry:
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
            records.append(RunRecord(path.stem, Path(stored["out"]), stored["ended"], frozenset(stored["stages"])))
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path}: is damaged, so what that run needs is unknown. Remove the file.") from None
    return records


def size_of(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())


def inventory(workspace: Workspace, is_kept: Callable[[RunRecord], bool]) -> list[Entry]:
    needed = {stage for record in run_records(workspace) if is_kept(record) for stage in record.stages}
    folders = sorted((workspace.root / "cache").glob("*/*"))
    return [Entry(f.parent.name, f, size_of(f), f"{f.parent.name}/{f.name}" in needed) for f in folders]


def clean(workspace: Workspace, is_kept: Callable[[RunRecord], bool]) -> int:
    """Remove unneeded stages, logs, and what killed runs left. Returns the bytes freed. Results and MLflow stay."""
    with workspace.in_use(exclusive=True) as scratch:
        doomed = [entry.path for entry in inventory(workspace, is_kept) if not entry.needed]
        doomed += [path for name in ("tmp", "logs") for path in (workspace.root / name).iterdir() if path != scratch]
        doomed += [
            path for path in (workspace.root / "locks").glob("*.lock") if path.stem not in ("workspace", "mlflow")
        ]
        doomed += [workspace.root / "runs" / f"{r.id}.json" for r in run_records(workspace) if not is_kept(r)]
        freed = sum(map(size_of, doomed))
        for path in doomed:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    return freed
