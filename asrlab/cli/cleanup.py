"""asrlab workspace list and clean."""

from __future__ import annotations

import json
import time
from argparse import Namespace

from asrlab.core.errors import require
from asrlab.results.folder import find_result
from asrlab.results.table_formats import Table
from asrlab.tracking.mlflow import Store
from asrlab.workspace import cleanup
from asrlab.workspace.cache import Workspace


def _open(options: Namespace) -> tuple[Workspace, cleanup.Needed]:
    """Open the workspace.

    A run keeps its stages while its MLflow store has it or, if it was not logged there, while its folder exists.
    Its recogniser stays unless both are known to be gone, since a folder that is not found may have been renamed.
    """
    require((options.workspace / "workspace.json").exists(), f"{options.workspace}: not a workspace. Give --workspace.")
    workspace = Workspace(options.workspace)
    logged = Store(workspace).logged_ids() if (workspace.root / "mlflow.db").exists() else {}

    def needed_by(record: cleanup.RunRecord) -> frozenset[str]:
        if options.older_than is not None and record.ended < time.time() - 86400 * options.older_than:
            return frozenset()
        is_found = find_result(record.out, record.id) is not None
        if logged.get(record.id, is_found):
            return record.stages
        return record.recogniser_stages if is_found or record.id not in logged else frozenset()

    return workspace, needed_by


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f}"


def show(options: Namespace) -> None:
    workspace, needed_by = _open(options)
    totals: dict[str, dict[str, int]] = {}
    for entry in cleanup.inventory(workspace, needed_by):
        total = totals.setdefault(entry.stage, {"entries": 0, "bytes": 0, "removable": 0})
        total["entries"] += 1
        total["bytes"] += entry.size
        total["removable"] += entry.size * (not entry.needed)
    for name, paths in (("logs", cleanup.written_logs(workspace)), ("tmp", cleanup.leftovers(workspace))):
        totals[f"({name})"] = {"entries": 1, "bytes": cleanup.size_of(*paths), "removable": cleanup.size_of(*paths)}
    for name in ("artifacts", "mlflow.db"):
        totals[f"({name})"] = {"entries": 1, "bytes": cleanup.size_of(workspace.root / name), "removable": 0}
    if options.json:
        print(json.dumps(totals))
        return
    totals["total"] = {key: sum(total[key] for total in totals.values()) for key in ("entries", "bytes", "removable")}
    rows = [
        [name, str(total["entries"]), _megabytes(total["bytes"]), _megabytes(total["removable"])]
        for name, total in totals.items()
    ]
    print(Table(["Stage", "Entries", "MB", "Removable MB"], rows).text())


def clean(options: Namespace) -> None:
    print(f"Freed {_megabytes(cleanup.clean(*_open(options)))} MB.")
