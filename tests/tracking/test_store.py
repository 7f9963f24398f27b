import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from samples import asrlab, free_port, logged_runs, mlflow_server, run

from asrlab.core import process
from asrlab.core.credentials import masked_uri
from asrlab.execution import runner
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import ENVIRONMENT, Store, safe_key
from asrlab.tracking.retry import RetryingClient
from asrlab.workspace.cache import Workspace

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("logged")
    return run(folder / "out", *toy.recipe, f"workspace={folder}", "tracking.enabled=true")


def store_of(result):
    return Store(Workspace(result.config["workspace"]), experiment="asrlab")


def test_a_run_has_its_config_versions_hashes_curves_and_files(result):
    client, run_id = store_of(result)._client, result.data["mlflow_run_id"]
    logged = client.get_run(run_id)
    assert logged.info.status == "FINISHED" and logged.data.params["adapt.folds"] == "2"
    assert logged.data.tags["version.numpy"] and logged.data.tags["input.model"] == result.data["inputs"]["model"]
    for scheme in ("batch", "cv", "aggregated"):
        steps = {metric.step: metric.value for metric in client.get_metric_history(run_id, f"wer/{scheme}")}
        assert steps == dict(enumerate(result.system(name)["wer"] for name in ("unadapted", f"{scheme}.1", scheme)))
    assert "wer_p_matched_pairs/cv vs batch" in logged.data.metrics
    files = {file.path for file in client.list_artifacts(run_id)}
    assert {"result.json", "config.yaml", "report.html", "wer_by_iteration.png", "cv.2"} <= files


def test_any_system_name_can_be_logged(result):
    names = ["50% (a+b) [x=1], it's @", "50_ _a_b_ _x_1__ it_s _", "../up", "日本語", "x" * 300, " ", "a/b", "..", "a."]
    assert len(set(map(safe_key, names))) == len(names)
    odd = Result.read(shutil.copytree(result.folder, "odd"))
    odd.data.update(id="odd", name="it's `odd`", systems=[{**result.systems[0], "name": name} for name in names])
    store = store_of(result)
    metrics = store._client.get_run(store.log(odd)).data.metrics
    assert sum(key.startswith("wer/") for key in metrics) == len(names)


def test_a_password_is_never_shown():
    assert masked_uri("postgresql://me:s3cret@db/x") == "postgresql://me:***@db/x"


def test_when_the_server_dies_the_results_are_on_disk_and_can_be_logged_later(toy, monkeypatch):
    port, execute = free_port(), runner.executed
    uri = f"http://127.0.0.1:{port}"
    with mlflow_server(port) as server:
        monkeypatch.setattr(runner, "executed", lambda *given: (process.kill(server), execute(*given))[1])
        said = asrlab("run", *toy.recipe, f"tracking.uri={uri}", "out=out", code=1)
    assert "asrlab log" in said.err and "unadapted" in said.out and Result.read("out").data["mlflow_run_id"] is None
    assert "tracking.enabled=false" in asrlab("run", *toy.recipe, f"tracking.uri={uri}", code=1).err
    with mlflow_server(port):
        asrlab("log", "out")
        assert "already logged" in asrlab("log", "out").out
        run_id = Result.read("out").data["mlflow_run_id"]
        shutil.rmtree("out")
        rows = asrlab("compare", f"{run_id}:unadapted", f"{run_id[:8]}:cv", "--tracking-uri", uri, "--json").json()
    assert rows[0]["system"] == "second cv.2" and [status for _, status in logged_runs("server")] == ["FINISHED"]
    assert json.loads(next(Path("server/artifacts").rglob("result.json")).read_text())["mlflow_run_id"] == run_id


class Limited(BaseHTTPRequestHandler):
    """A tracking server that is busy at first, and gives two runs a page and at most 1,000."""

    refusals = 4

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        first = int(asked.get("page_token") or 0)
        runs = [{"info": {"run_id": str(i)}} for i in range(first, min(first + 2, 5))]
        code, answer = 200, {"runs": runs, **({"next_page_token": str(first + 2)} if first < 3 else {})}
        if int(asked["max_results"]) > 1000:
            code, answer = 400, {"error_code": "BAD_REQUEST"}
        if Limited.refusals:
            Limited.refusals, code, answer = Limited.refusals - 1, 429, {}
        self.send_response(code)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


def test_a_busy_server_is_waited_for_and_its_pages_are_all_read(monkeypatch):
    for name, value in {**ENVIRONMENT, "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0"}.items():
        monkeypatch.setenv(name, value)
    from mlflow import MlflowClient

    with HTTPServer(("127.0.0.1", 0), Limited) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        runs = RetryingClient(MlflowClient(f"http://127.0.0.1:{server.server_port}")).all_of("search_runs", ["1"])
        server.shutdown()
    assert [own.info.run_id for own in runs] == list("01234") and not Limited.refusals
