"""The store outlives other MLflow versions and odd folders, and reading it changes nothing."""

import contextlib
import http.server
import json
import sqlite3
import threading
from pathlib import Path

import pytest
from samples import asrlab, logged_runs, run

from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace


def logged(toy, *more, out="out"):
    return run(out, *toy.recipe, "adapt.iterations=0", "tracking.enabled=true", *more)


def sql(statement, path="workspace/mlflow.db"):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_an_older_store_is_read_as_it_is_and_migrated_only_by_a_run(toy):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    logged(toy, "name=old")
    latest = sql("SELECT * FROM alembic_version")
    command.downgrade(_get_alembic_config(f"sqlite:///{Path('workspace/mlflow.db').absolute()}"), "-1")
    ((older,),), before = sql("SELECT * FROM alembic_version"), Path("workspace/mlflow.db").read_bytes()
    asrlab("report", "old")
    asrlab("workspace", "list")
    assert Path("workspace/mlflow.db").read_bytes() == before
    logged(toy, "name=new")
    assert sql("SELECT * FROM alembic_version") == latest
    assert logged_runs() == [("new", "FINISHED"), ("old", "FINISHED")]
    assert sql("SELECT name FROM runs", f"workspace/mlflow-{older}.db") == [("old",)]


def test_a_later_store_is_refused_before_any_work_and_left_as_it_is(toy):
    logged(toy)
    sql("UPDATE alembic_version SET version_num = 'fromthefuture'")
    assert "later MLflow" in asrlab("run", *toy.recipe, "out=new", code=2).err
    assert not Path("new").exists()


@pytest.mark.parametrize("name", ["what? #1", "my%20ws"])
def test_a_workspace_may_have_any_name(name, toy):
    logged(toy, f"workspace='{name}'", "name=run")
    assert logged_runs(name) == [("run", "FINISHED")]
    assert sorted(path.name for path in Path().iterdir()) == sorted([name, "out"])
    assert len(list(Path(name, "artifacts").glob("*/artifacts/result.json"))) == 1


def test_reading_needs_no_experiment_and_creates_none(toy):
    logged(toy, "tracking.experiment=thesis", "name=mine")
    logged(toy, out="other")
    sql("UPDATE experiments SET lifecycle_stage = 'deleted' WHERE name = 'asrlab'")
    asrlab("report", "mine")
    asrlab("workspace", "clean")
    sql("UPDATE experiments SET name = 'gone' WHERE name = 'asrlab'")
    asrlab("report", "mine", "--tracking-uri", f"sqlite:///{Path('workspace/mlflow.db').absolute()}")
    assert sql("SELECT name FROM experiments WHERE name = 'asrlab'") == []


def test_a_name_that_fits_two_runs_is_refused_with_both(toy):
    ids = [logged(toy, "name=paper", f"tracking.experiment={name}", out=name).record.mlflow_run_id for name in "ab"]
    said = asrlab("report", "paper", code=2).err
    assert [run_id for run_id in ids if run_id not in said] == []


def test_two_workspaces_on_one_database_keep_their_own_files(toy):
    logged(toy)
    uri = f"sqlite:///{Path('workspace/mlflow.db').absolute()}"
    second = logged(toy, "workspace=second", f"tracking.uri='{uri}'", out="other").record.mlflow_run_id
    assert Path("second/artifacts", second, "artifacts/result.json").exists()
    assert not Path("workspace/artifacts", second).exists()


def test_a_missing_library_for_the_artifact_store_is_named_before_any_work(toy):
    Store(Workspace("workspace"), writes=True)._client.create_experiment("remote", "sftp://127.0.0.1/files")
    store = [f"tracking.uri=sqlite:///{Path('workspace/mlflow.db').absolute()}", "tracking.experiment=remote"]
    assert "pip install paramiko" in asrlab("run", *toy.recipe, *store, "out=out", code=2).err
    assert not Path("out").exists()


def test_a_gateway_that_refuses_the_login_is_asked_once(toy):
    asked = []

    class Gateway(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(401)
            self.end_headers()
            self.wfile.write(json.dumps({"detail": "log in"}).encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Gateway) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        said = asrlab("run", *toy.recipe, f"tracking.uri=http://127.0.0.1:{server.server_port}", code=1).err
        server.shutdown()
    assert "log in" in said
    assert len([path for path in asked if "experiments" in path]) == 1
