"""The SQLite database that MLflow keeps in a workspace: creating it, migrating it, and following a move."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import re
import sqlite3
import tempfile
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.core.files import write_text
from asrlab.workspace.cache import Workspace

DATABASE_FILE = "mlflow.db"
_CHECKED_FILE = "mlflow.checked"  # names the MLflow version and the schema that were last found to fit


@functools.cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="asrlab-")


def _new_name() -> Path:
    return Path(tempfile.mkdtemp(dir=_private_folder().name), DATABASE_FILE)


def uri_of(path: Path) -> str:
    """Return a database's URI. MLflow and SQLAlchemy read ?, # and % in a path differently, so those get a link."""
    if re.search(r"[?#%;]|[\udc80-\udcff]", str(path)):
        link = _new_name()
        link.symlink_to(path)
        path = link
    return f"sqlite:///{path}"


def _connected(path: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(path, timeout=60))


def _copy(source: Path, target: Path) -> None:
    """Copy a database in one transaction, which other connections to either side may survive."""
    with _connected(source) as original, _connected(target) as copy:
        original.backup(copy)


def _schema(path: Path) -> str:
    with _connected(path) as database:
        return str(database.execute("SELECT version_num FROM alembic_version").fetchone()[0])


def create_database(workspace: Workspace) -> None:
    """Create MLflow's database. Its many migrations run on a scratch file, so a kill cannot leave half a schema."""
    import mlflow

    new = _new_name()
    with contextlib.chdir(new.parent):
        mlflow.MlflowClient(uri_of(new)).search_experiments()
    with _connected(new) as database, database:
        database.execute("UPDATE experiments SET artifact_location = ?", [(workspace.root / "artifacts").as_uri()])
    with workspace.scratch() as scratch:
        _copy(new, Path(scratch, DATABASE_FILE))
        Path(scratch, DATABASE_FILE).chmod(0o666 & workspace.rights)
        Path(scratch, DATABASE_FILE).rename(workspace.root / DATABASE_FILE)


def _migrated_copy(path: Path, version: str) -> Path:
    from alembic.util import CommandError
    from mlflow.db import upgrade

    copy = _new_name()
    _copy(path, copy)
    try:
        upgrade.main([uri_of(copy)], standalone_mode=False)
    except CommandError:
        raise InputError(
            f"{path}: was written by a later MLflow than {version}. Upgrade MLflow, or set tracking.enabled=false."
        ) from None
    return copy


def may_need_migration(workspace: Path) -> bool:
    """Return whether a workspace has a store that the installed MLflow has not yet accepted. This is quick."""
    path, checked = workspace / DATABASE_FILE, workspace / _CHECKED_FILE
    with contextlib.suppress(OSError, sqlite3.Error):
        if not path.exists() or checked.read_text() == f"{importlib.metadata.version('mlflow')} {_schema(path)}":
            return False
    return True


def open_database(workspace: Workspace, writes: bool) -> str:
    """Return the URI of the workspace's store, with the schema of the installed MLflow.

    An older store is migrated on a copy. Only a writer puts that in its place, and keeps the original beside it.
    """
    path, checked = workspace.root / DATABASE_FILE, workspace.root / _CHECKED_FILE
    version = importlib.metadata.version("mlflow")
    if not path.exists():
        create_database(workspace)
    elif may_need_migration(workspace.root):
        copy = _migrated_copy(path, version)
        if not writes:
            _follow_workspace(workspace, copy)
            return uri_of(copy)
        if _schema(copy) != _schema(path):
            original = workspace.root / f"mlflow-{_schema(path)}.db"
            original.touch(0o666 & workspace.rights)
            _copy(path, original)
            _copy(copy, path)
    if writes:
        write_text(checked, f"{version} {_schema(path)}")
    _follow_workspace(workspace, path)
    return uri_of(path)


def _follow_workspace(workspace: Workspace, path: Path) -> None:
    """MLflow stores absolute paths. After the workspace was moved or copied, point them at its own artifacts."""
    here = workspace.root / "artifacts"
    ours = "SELECT run_uuid FROM tags WHERE key = 'mlflow.source.name' AND value = 'asrlab'"
    with _connected(path) as database, database:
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


def keep_artifacts_here(uri: str, run_id: str, workspace: Workspace) -> None:
    """Point a new run at this workspace. MLflow takes the place from the experiment, which another may have made."""
    import sqlalchemy

    engine = sqlalchemy.create_engine(uri)
    with engine.begin() as database:
        place = (workspace.root / "artifacts" / run_id / "artifacts").as_uri()
        update = sqlalchemy.text("UPDATE runs SET artifact_uri = :place WHERE run_uuid = :run")
        database.execute(update, {"place": place, "run": run_id})
    engine.dispose()
