"""Logging result folders to MLflow: SQLite in the workspace, or any tracking URI."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import re
import shutil
import socket
import tempfile
import time
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.core.arrays import spans
from asrlab.core.errors import InputError, RunError
from asrlab.core.warnings import printable
from asrlab.results.answer import Answer
from asrlab.results.ranking import Ranking, summary_table
from asrlab.results.stored import RESULT_FILE, Result, flatten
from asrlab.results.tables import Table, result_table
from asrlab.tracking import dashboard
from asrlab.tracking.database import DATABASE_FILE, create_database, follow_workspace
from asrlab.tracking.metrics import safe_key, system_metrics
from asrlab.tracking.retry import RetryingClient
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import digest

ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own defaults would wait minutes for a dead server.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}
_OWNER, _NAME, _NOTE = "asrlab.process", "asrlab.name", "mlflow.note.content"
_RANKED_ROWS, _PAGE_WIDTH = 20, 90
_LONGEST_VALUE = 6000


def without_password(uri: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1:***@", uri)


def _description(text: str) -> str:
    """Return markdown that shows the text as it is."""
    return f"```\n{text[:4000].replace('`', chr(39))}\n```"


def _is_dead(owner: str) -> bool:
    host, _, pid = owner.rpartition(":")
    try:
        if host == socket.gethostname():
            os.kill(int(pid), 0)
    except ProcessLookupError:
        return True
    except (PermissionError, ValueError):
        pass
    return False


class Store:
    """Only a run's parent process makes one."""

    def __init__(self, workspace: Workspace, uri: str | None = None, experiment: str = "asrlab") -> None:
        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, value)
        import mlflow

        for name in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.workspace, self._database = workspace, workspace.root / DATABASE_FILE
        self.uri = uri or f"sqlite:///{self._database}"
        with self._talking("cannot be opened"), workspace.lock("mlflow"):
            if uri is None and not self._database.exists():
                create_database(workspace, mlflow)
            if self.uri == f"sqlite:///{self._database}" and self._database.exists():
                follow_workspace(workspace)
            self._client = RetryingClient(mlflow.MlflowClient(self.uri))
            existing = self._client.get_experiment_by_name(experiment)
            if existing is None:
                served = urllib.parse.urlparse(self.uri).scheme.startswith(("http", "databricks"))
                artifacts = None if served else (workspace.root / "artifacts").as_uri()
                tags = {"mlflow.experimentKind": "custom_model_development"}
                self.experiment = self._client.create_experiment(experiment, artifacts, tags)
            else:
                self.experiment = existing.experiment_id
                if existing.lifecycle_stage == "deleted":
                    raise InputError(
                        f'the MLflow experiment "{experiment}" was deleted. Set another tracking.experiment.'
                    )
            if existing is None or dashboard.VIEW_TAG not in existing.tags:
                with contextlib.suppress(Exception):  # one may be allowed to log runs, and not to edit the experiment
                    self._client.set_experiment_tag(self.experiment, dashboard.VIEW_TAG, dashboard.saved_view())
            self._close_abandoned_runs()

    @contextlib.contextmanager
    def _talking(self, trouble: str) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # MLflow lets the errors of its databases and transports through
            cause = without_password(" ".join(str(error).split())[:300])
            raise RunError(f"the MLflow store at {without_password(self.uri)} {trouble} ({cause}).") from error

    def _close_abandoned_runs(self) -> None:
        for run in self._client.all_of("search_runs", [self.experiment], "attributes.status = 'RUNNING'"):
            if _is_dead(run.data.tags.get(_OWNER, "")):
                self._client.set_terminated(run.info.run_id, "KILLED")

    @contextlib.contextmanager
    def run(
        self,
        name: str,
        config: Mapping[str, Any],
        parent: str | None = None,
        started: float | None = None,
        resume: str | None = None,
    ) -> Iterator[str]:
        """Open an MLflow run that ends as FINISHED, or as FAILED or KILLED when the block raises."""
        from mlflow.entities import Param

        tags = {_OWNER: f"{socket.gethostname()}:{os.getpid()}", "mlflow.source.name": "asrlab"}
        tags |= {"mlflow.parentRunId": parent} if parent else {}
        with self._talking("did not take the run"):
            if resume is None:
                began = int(1000 * (started or time.time()))
                run_id: str = self._client.create_run(self.experiment, began, tags, printable(name)[:250]).info.run_id
            else:
                run_id = resume
                self._client.set_tag(run_id, _OWNER, tags[_OWNER])
                self._client.update_run(run_id, "RUNNING")
        try:
            params = [
                Param(safe_key(k), without_password(printable(str(v)))[:_LONGEST_VALUE])
                for k, v in flatten(config)
                if not resume
            ]
            with self._talking("did not take the run"):
                for part in spans(len(params), 100):
                    self._client.log_batch(run_id, params=params[part])
            yield run_id
        except BaseException as error:
            with contextlib.suppress(Exception):
                before = self._client.get_run(run_id).data.tags.get(_NOTE, "").strip("`\n")
                self._client.set_tag(run_id, _NOTE, _description(f"{str(error)[:1500]}\n\n{before}".strip()))
                self._client.set_terminated(run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        with self._talking("did not take the run"):
            self._client.set_terminated(run_id)

    def log_files(self, run_id: str, folder: Path, names: list[str]) -> None:
        with self._talking("did not take the files"), tempfile.TemporaryDirectory() as gathered:
            for name in names:
                Path(gathered, name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(folder / name, Path(gathered, name))
            self._client.log_artifacts(run_id, gathered)

    def _attempts(self, result: Result) -> list[Any]:
        """Return the runs under which this result was logged here, finished or not."""
        with self._talking("did not take the run"):
            query = f"tags.`asrlab.id` = '{safe_key(result.data['id'])}'"
            return list(self._client.all_of("search_runs", [self.experiment], query))

    def logged_as(self, result: Result) -> str | None:
        """Return the id of the finished run that holds this result, if there is one."""
        if self.has(result.data["mlflow_run_id"]):
            return str(result.data["mlflow_run_id"])
        return next((run.info.run_id for run in self._attempts(result) if run.info.status == "FINISHED"), None)

    def _log_model(self, run_id: str, recogniser: Path) -> None:
        """Log a saved recogniser as a pyfunc model. It names a module to load it with, and so needs no pickle."""
        import mlflow.pyfunc

        with self._talking("did not take the model"), self.workspace.scratch() as scratch:
            model = Path(scratch, "model")
            mlflow.pyfunc.save_model(model, loader_module="asrlab.api", data_path=str(recogniser), pip_requirements=[])
            self._client.log_artifacts(run_id, str(model), "recogniser")

    def log(self, result: Result, parent: str | None = None, recogniser: Path | None = None) -> str:
        """Log a result folder, and write the run's id into its result.json.

        Adapted models stay in the folder. The folder of a saved `recogniser` is logged as an MLflow model.
        """
        from mlflow.entities import Metric, RunTag

        data, now = result.data, int(1000 * time.time())
        for attempt in self._attempts(result):
            if attempt.info.status == "FINISHED":
                data["mlflow_run_id"] = attempt.info.run_id
                write_json(result.folder / RESULT_FILE, data, indent=1)
                return str(attempt.info.run_id)
            with self._talking("did not take the run"):  # the server or a kill cut that attempt short
                self._client.delete_run(attempt.info.run_id)
        with self.run(data.get("title", data["name"]), result.config, parent, data["started"]) as run_id:
            tags = {"asrlab.id": data["id"], "asrlab.out": str(result.folder), "decoder": data.get("decoder", "")}
            tags |= {_NAME: data["name"], **dashboard.tags_of(result)}
            answer = Answer.of(result)
            table = result_table(result, answer, result.findings.final_systems)
            tags[_NOTE] = _description("\n".join([*(answer.sentences() if answer else ()), table.text()]))
            tags |= dict(flatten({"version": data["versions"], "input": data["inputs"]}))
            metrics = [Metric(key, value, now, step) for key, value, step in system_metrics(result)]
            columns = dashboard.metrics_of(answer.verdict, answer.chosen) if answer else {}
            metrics += [Metric(key, value, now, 0) for key, value in columns.items()]
            with self._talking("did not take the run"):
                self._log_corpus(run_id, result)
                self._client.log_batch(
                    run_id, tags=[RunTag(safe_key(key), printable(value)) for key, value in tags.items()]
                )
                for part in spans(len(metrics), 900):
                    self._client.log_batch(run_id, metrics=metrics[part])
            self.log_files(run_id, result.folder, [name for name in data["files"] if not name.startswith("models/")])
            if recogniser:
                self._log_model(run_id, recogniser)
            with self._talking("did not take the files"):
                self._client.log_dict(run_id, {**data, "mlflow_run_id": run_id}, RESULT_FILE)
        data["mlflow_run_id"] = run_id
        write_json(result.folder / RESULT_FILE, data, indent=1)
        return run_id

    def _log_corpus(self, run_id: str, result: Result) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag

        hashes, corpus = result.data["inputs"], result.config["corpus"]
        tested = [hashes.get(role) for role in ("corpus.audio", "corpus.text", "text.test", "pairs.test")]
        parts = {"test": (dashboard.corpus_name(result.config), corpus["path"], tested)} if any(tested) else {}
        if "corpus.dev" in hashes:
            parts["dev"] = Path(corpus["dev"]).name, corpus["dev"], hashes["corpus.dev"]
        for context, (name, path, contents) in parts.items():
            dataset = Dataset(printable(name)[:250], digest(contents)[:8], "local", json.dumps({"uri": path or name}))
            self._client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])])

    def log_rankings(self, run_id: str, rankings: Sequence[Ranking]) -> None:
        """Give a sweep's parent its verdicts and its table. With one test set, also the chosen point's columns."""
        from mlflow.entities import Metric, RunTag

        if not rankings:
            return
        table = summary_table(rankings)
        lines = [sentence for ranking in rankings for sentence in ranking.sentences()]
        lines.append(Table(table.headings, table.rows[:_RANKED_ROWS]).within(_PAGE_WIDTH).text())
        tags = {_NOTE: _description("\n".join(lines))}
        metrics = []
        with self._talking("did not take the run"):
            if len(rankings) == 1 and (verdict := rankings[0].verdict):
                point, system = rankings[0].ranked[0][0].runs[0]
                tags |= dashboard.tags_of(point.result)
                columns = dashboard.metrics_of(verdict, system)
                if system.recognition and (answer := Answer.of(point.result)):  # a sweep's baseline may be adapted
                    columns["unadapted_wer"] = dashboard.metrics_of(answer.verdict, system)["unadapted_wer"]
                metrics = [Metric(key, value, int(1000 * time.time()), 0) for key, value in columns.items()]
                self._log_corpus(run_id, point.result)
            self._client.log_batch(run_id, metrics=metrics, tags=[RunTag(key, value) for key, value in tags.items()])

    def log_failure(self, name: str, config: Mapping[str, Any], message: str, parent: str | None = None) -> None:
        class FailureError(Exception):
            pass

        with contextlib.suppress(FailureError), self.run(name, config, parent):
            raise FailureError(message)

    def has(self, run_id: str | None) -> bool:
        """Return whether the store holds this run, and nobody has deleted it."""
        from mlflow.exceptions import MlflowException

        with self._talking("did not answer"):
            try:
                return bool(run_id) and self._client.get_run(run_id).info.lifecycle_stage == "active"
            except MlflowException as error:
                if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                    return False
                raise

    def _logged_runs(self, condition: str, deleted_too: bool = False) -> list[Any]:
        """Return the logged runs, newest first."""
        from mlflow.entities import ViewType

        view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
        experiments = [experiment.experiment_id for experiment in self._client.all_of("search_experiments", view)]
        return self._client.all_of("search_runs", experiments, f"tags.`asrlab.id` != ''{condition}", view)

    def logged_ids(self) -> dict[str, bool]:
        """Return, for the `id` of each logged result, whether its run has not been deleted."""
        with self._talking("did not answer"):
            runs = sorted(self._logged_runs("", True), key=lambda run: run.info.lifecycle_stage == "active")
        return {run.data.tags["asrlab.id"]: run.info.lifecycle_stage == "active" for run in runs}

    def find(self, name: str | None, downloads: Path) -> Result:
        """Return a logged run by its id, the start of its id, or its name; the latest of several, or of all
        for None.
        """
        with self._talking("did not answer"):
            runs = self._logged_runs(" and attributes.status = 'FINISHED'")
            run = next(
                (
                    r
                    for r in runs
                    if name in (None, r.info.run_name, r.data.tags.get(_NAME))
                    or (len(name or "") >= 6 and r.info.run_id.startswith(name))
                ),
                None,
            )
            if run is None:
                what = f'"{name}" is neither a result folder nor a run' if name else "there is no run yet"
                raise InputError(f"{what} in {without_password(self.uri)}. Check it, and --workspace.")
            out = run.data.tags["asrlab.out"]
            # The result folder may have moved together with the workspace.
            moved = self.workspace.root / os.path.relpath(out, run.data.params.get("workspace", out))
            for folder in (moved.resolve(), out):
                with contextlib.suppress(InputError):
                    local = Result.read(folder)
                    if local.data["id"] == run.data.tags["asrlab.id"]:
                        return local
            (downloads / run.info.run_id).mkdir(exist_ok=True)
            return Result.read(self._client.download_artifacts(run.info.run_id, "", str(downloads / run.info.run_id)))
