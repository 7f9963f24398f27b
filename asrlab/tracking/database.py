"""The SQLite database that MLflow keeps in a workspace."""

from __future__ import annotations

import contextlib
import sqlite3
from pathlib import Path
from typing import Any

from asrlab.workspace.cache import Workspace

DATABASE_FILE = "mlflow.db"


def create_database(workspace: Workspace, mlflow: Any) -> None:
    """Create MLflow's database.

    Its many migrations run on a scratch file, so that a kill cannot leave half a schema.
    """
    with workspace.scratch() as scratch:
        with contextlib.chdir(scratch):
            mlflow.MlflowClient(f"sqlite:///{scratch}/new.db").search_experiments()
        with contextlib.closing(sqlite3.connect(f"{scratch}/new.db")) as database, database:
            location = (workspace.root / "artifacts").as_uri()
            database.execute("UPDATE experiments SET artifact_location = ?", [location])
        Path(scratch, "new.db").rename(workspace.root / DATABASE_FILE)


def follow_workspace(workspace: Workspace) -> None:
    """MLflow stores absolute paths. After the workspace was moved or copied, point them at its own artifacts."""
    here = workspace.root / "artifacts"
    ours = "SELECT run_uuid FROM tags WHERE key = 'mlflow.source.name' AND value = 'asrlab'"
    with contextlib.closing(sqlite3.connect(workspace.root / DATABASE_FILE, timeout=60)) as database, database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'tags'").fetchall():
            return
        elsewhere = (
            "SELECT experiment_id FROM experiments WHERE artifact_location LIKE 'file:%/artifacts' "
            "AND artifact_location != ? AND experiment_id NOT IN "
            f"(SELECT experiment_id FROM runs WHERE run_uuid NOT IN ({ours}))"
        )
        for (experiment,) in database.execute(elsewhere, [here.as_uri()]).fetchall():
            update = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            database.execute(update, [here.as_uri(), experiment])
        runs = f"SELECT run_uuid, artifact_uri FROM runs WHERE run_uuid IN ({ours})"
        for run_id, uri in database.execute(runs).fetchall():
            moved = here / run_id / "artifacts"
            if uri != moved.as_uri() and (here / run_id).exists():
                database.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", [moved.as_uri(), run_id])
