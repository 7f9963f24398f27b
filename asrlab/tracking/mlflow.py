"""Logging result folders to MLflow: SQLite in the workspace, or any tracking URI."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import logging
import os
import re
import socket
import tempfile
import time
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from asrlab.core.arrays import spans
from asrlab.core.credentials import masked, masked_uri
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.files import copy_file
from asrlab.core.process import user_name
from asrlab.core.warnings import printable
from asrlab.results.answer import Answer
from asrlab.results.stored import RESULT_FILE, Result, flatten
from asrlab.results.study import views
from asrlab.results.study.cells import Study
from asrlab.results.study.ranking import Ranking, summary_table
from asrlab.results.tables import result_table
from asrlab.tracking import dashboard
from asrlab.tracking.database import DATABASE_FILE, keep_artifacts_here, open_database
from asrlab.tracking.metrics import safe_key, study_metrics, system_metrics
from asrlab.tracking.retry import RetryingClient
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import digest

USUAL_SAMPLE_RATE = 16000  # of the samples that a served recogniser is sent
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own defaults would wait minutes for a dead server.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
}
ID_TAG, NAME_TAG, OUT_TAG = "asrlab.id", "asrlab.name", "asrlab.out"
SWEEP_TAG, WORKSPACE_TAG, DEV_ONLY_TAG = "asrlab.sweep", "asrlab.workspace", "asrlab.dev_only"
_OWNER, _NOTE, _PARENT = "asrlab.process", "mlflow.note.content", "mlflow.parentRunId"
_RANKED_ROWS, _PAGE_WIDTH = 20, 90
_LONGEST_VALUE = 6000
_ARTIFACT_LIBRARIES = {
    "s3": ("boto3", "boto3"),
    "sftp": ("paramiko", "paramiko"),
    "wasbs": ("azure", "azure-storage-blob"),
}


def _description(text: str) -> str:
    """Return markdown that shows the text as it is."""
    return f"```\n{text[:4000].replace('`', chr(39))}\n```"


def _shared(mappings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the keys that have one value in all."""
    first, *others = mappings
    return {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}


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
    """Only a run's parent process makes one. Without an `experiment` to log to, it creates nothing on a server."""

    def __init__(
        self, workspace: Workspace, uri: str | None = None, experiment: str | None = None, writes: bool = False
    ) -> None:
        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, value)
        import mlflow

        for name in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.workspace = workspace
        self.uri = uri or f"sqlite:///{workspace.root / DATABASE_FILE}"
        self.shown = masked_uri(self.uri)
        self._is_served = self.uri.startswith(("http", "databricks"))
        with self._talking("cannot be opened"), workspace.lock("mlflow"):
            if self.uri == f"sqlite:///{workspace.root / DATABASE_FILE}":
                self.uri = open_database(workspace, writes or experiment is not None)
            elif experiment is None and self.uri.startswith("sqlite:///"):
                require(os.path.isfile(self.uri.removeprefix("sqlite:///")), f"{self.shown}: no such store. Check it.")
            self._client = RetryingClient(mlflow.MlflowClient(self.uri))
            if experiment is not None:
                self._open_experiment(experiment)
                self._close_abandoned_runs()

    def _open_experiment(self, name: str) -> None:
        existing = self._client.get_experiment_by_name(name)
        if existing is None:
            artifacts = None if self._is_served else (self.workspace.root / "artifacts").as_uri()
            tags = {"mlflow.experimentKind": "custom_model_development"}
            existing = self._client.get_experiment(self._client.create_experiment(name, artifacts, tags))
        require(
            existing.lifecycle_stage != "deleted",
            f'the MLflow experiment "{name}" was deleted. Set another tracking.experiment.',
        )
        self.experiment: str = existing.experiment_id
        self._artifacts: str = existing.artifact_location
        library = _ARTIFACT_LIBRARIES.get(self._artifacts.partition(":")[0])
        require(
            library is None or importlib.util.find_spec(library[0]),
            f"the experiment's files go to {self._artifacts}. Run: pip install {library and library[1]}",
        )
        if dashboard.VIEW_TAG not in existing.tags:
            with contextlib.suppress(Exception):  # one may be allowed to log runs, and not to edit the experiment
                self._client.set_experiment_tag(self.experiment, dashboard.VIEW_TAG, dashboard.saved_view())

    @contextlib.contextmanager
    def _talking(self, trouble: str) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # MLflow lets the errors of its databases and transports through
            cause = masked(" ".join(str(error).split()))[:300]
            raise RunError(f"the MLflow store at {self.shown} {trouble} ({cause}).") from None

    def _is_another_workspaces(self) -> bool:
        """Return whether the experiment's files would go into the workspace that made it, and not into this one."""
        is_a_workspaces = not self._is_served and re.fullmatch("file:.*/artifacts", self._artifacts)
        return bool(is_a_workspaces) and self._artifacts != (self.workspace.root / "artifacts").as_uri()

    def _close_abandoned_runs(self) -> None:
        for run in self._client.all_of("search_runs", [self.experiment], "attributes.status = 'RUNNING'"):
            if _is_dead(run.data.tags.get(_OWNER, "")):
                self._client.set_terminated(run.info.run_id, "KILLED")

    @contextlib.contextmanager
    def run(
        self,
        name: str,
        parent: str | None = None,
        started: float | None = None,
        resume: str | None = None,
    ) -> Iterator[str]:
        """Open an MLflow run that ends as FINISHED, or as FAILED or KILLED when the block raises."""
        tags = {_OWNER: f"{socket.gethostname()}:{os.getpid()}", "mlflow.source.name": "asrlab"}
        tags |= {"mlflow.user": user_name(), **({_PARENT: parent} if parent else {})}
        with self._talking("did not take the run"):
            if resume is None:
                began = int(1000 * (started or time.time()))
                run_id: str = self._client.create_run(self.experiment, began, tags, printable(name)[:250]).info.run_id
                if self._is_another_workspaces():
                    keep_artifacts_here(self.uri, run_id, self.workspace)
            else:
                run_id = resume
                self._client.set_tag(run_id, _OWNER, tags[_OWNER])
                self._client.update_run(run_id, "RUNNING")
        try:
            yield run_id
        except BaseException as error:
            with contextlib.suppress(Exception):
                before = self._client.get_run(run_id).data.tags.get(_NOTE, "").strip("`\n")
                self._client.set_tag(run_id, _NOTE, _description(f"{masked(str(error))[:1500]}\n\n{before}".strip()))
                self._client.set_terminated(run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        with self._talking("did not take the run"):
            self._client.set_terminated(run_id)

    @contextlib.contextmanager
    def sweep(self, name: str, folder: Path, resume: str | None) -> Iterator[str]:
        """Open a sweep's parent run, as `run` does."""
        with self.run(name, resume=resume) as run_id:
            tags = {SWEEP_TAG: "true", OUT_TAG: str(folder), WORKSPACE_TAG: str(self.workspace.root)}
            self._log_values(run_id, tags=tags | {"mlflow.runName": name[:250]})
            yield run_id

    def _log_values(
        self,
        run_id: str,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, str] | None = None,
        metrics: Sequence[tuple[str, float, int]] = (),
    ) -> None:
        """Log the parameters that are set, tags, and metrics as (key, value, step)."""
        from mlflow.entities import Metric, Param, RunTag

        given = {key: value for key, value in (params or {}).items() if value not in (None, [], {})}
        now = int(1000 * time.time())
        entities = {
            "params": [Param(safe_key(key), printable(str(value))[:_LONGEST_VALUE]) for key, value in given.items()],
            "tags": [RunTag(safe_key(key), printable(value)[:_LONGEST_VALUE]) for key, value in (tags or {}).items()],
            "metrics": [Metric(key, value, now, step) for key, value, step in metrics],
        }
        with self._talking("did not take the run"):
            for kind, values in entities.items():
                for part in spans(len(values), 900 if kind == "metrics" else 100):
                    self._client.log_batch(run_id, **{kind: values[part]})

    def log_files(self, run_id: str, files: Mapping[str, Path]) -> None:
        with self._talking("did not take the files"), tempfile.TemporaryDirectory() as gathered:
            for name, path in files.items():
                copy_file(path, Path(gathered, name))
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
        from mlflow.models import ModelSignature
        from mlflow.types import ParamSchema, ParamSpec

        needs = [need for need in metadata.requires("asrlab") or () if not re.search(r"extra == .(?!neural)", need)]
        options = {
            "signature": ModelSignature(params=ParamSchema([ParamSpec("sample_rate", "long", USUAL_SAMPLE_RATE)])),
            "pip_requirements": [need.partition("; extra")[0] for need in needs],
        }
        with self._talking("did not take the model"), self.workspace.scratch() as scratch:
            model = Path(scratch, "model")
            mlflow.pyfunc.save_model(model, loader_module="asrlab.api", data_path=str(recogniser), **options)
            self._client.log_artifacts(run_id, str(model), "recogniser")

    def log(self, result: Result, parent: str | None = None, recogniser: Path | None = None) -> str:
        """Log a result folder, and write the run's id into its result.json.

        Adapted models stay in the folder. The folder of a saved `recogniser` is logged as an MLflow model.
        """
        data = result.data
        for attempt in self._attempts(result):
            if attempt.info.status == "FINISHED":
                data["mlflow_run_id"] = attempt.info.run_id
                write_json(result.folder / RESULT_FILE, data, indent=1)
                return str(attempt.info.run_id)
            with self._talking("did not take the run"):  # the server or a kill cut that attempt short
                self._client.delete_run(attempt.info.run_id)
        with self.run(data.get("title", data["name"]), parent, data["started"]) as run_id:
            tags = {ID_TAG: data["id"], OUT_TAG: str(result.folder), "decoder": data.get("decoder", "")}
            tags |= {NAME_TAG: data["name"], WORKSPACE_TAG: result.config["workspace"], **dashboard.tags_of(result)}
            tags |= {DEV_ONLY_TAG: "true"} if result.findings.dev_only else {}
            answer = Answer.of(result)
            table = result_table(result, answer, result.findings.final_systems)
            tags[_NOTE] = _description("\n".join([*(answer.sentences() if answer else ()), table.text()]))
            tags |= dict(flatten({"version": data["versions"], "input": data["inputs"]}))
            columns = dashboard.metrics_of(answer.verdict, answer.chosen, answer.has_winner) if answer else {}
            metrics = [*system_metrics(result), *((key, value, 0) for key, value in columns.items())]
            self._log_values(run_id, result.used_options, tags, metrics)
            with self._talking("did not take the run"):
                self._log_corpus(run_id, result)
            names = [name for name in data["files"] if not name.startswith("models/")]
            self.log_files(run_id, {name: result.folder / name for name in names})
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
        parts = {"test": (result.test_set_name, corpus["path"], tested)} if any(tested) else {}
        if "corpus.dev" in hashes:
            parts["dev"] = Path(corpus["dev"]).name, corpus["dev"], hashes["corpus.dev"]
        for context, (name, path, contents) in parts.items():
            dataset = Dataset(printable(name)[:250], digest(contents)[:8], "local", json.dumps({"uri": path or name}))
            self._client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])])

    def log_study(self, run_id: str, study: Study, rankings: Sequence[Ranking]) -> None:
        """Give a sweep's parent its table and its verdicts. With one test set, also the chosen point's columns."""
        if not study.points.outcomes:
            return
        lines = [views.grid(study).top(_RANKED_ROWS).text(), *views.caption(study), ""] if study.cells else []
        lines += [sentence for ranking in rankings for sentence in ranking.sentences()]
        if study.points.roles.tuned:
            lines.append(summary_table(rankings).top(_RANKED_ROWS).within(_PAGE_WIDTH).text())
        results = study.points.results
        tags = _shared([dashboard.tags_of(result) for result in results]) | {_NOTE: _description("\n".join(lines))}
        metrics = dict(study_metrics(study))
        if len(rankings) == 1 and (verdict := rankings[0].verdict):
            point, system = rankings[0].ranked[0][0].runs[0]
            tags |= dashboard.tags_of(point.result)
            metrics |= dashboard.metrics_of(verdict, system)
            if system.recognition and (answer := Answer.of(point.result)):  # a sweep's baseline may be adapted
                metrics["unadapted_wer"] = dashboard.metrics_of(answer.verdict, system)["unadapted_wer"]
        with self._talking("did not take the run"):
            logged = self._client.get_run(run_id).data.params  # MLflow never changes one
            if len(study.columns) == 1:
                self._log_corpus(run_id, results[0])
        shared = _shared([result.used_options for result in results])
        params = {key: value for key, value in shared.items() if safe_key(key) not in logged}
        self._log_values(run_id, params, tags, [(key, value, 0) for key, value in metrics.items()])

    def log_failure(
        self, name: str, config: Mapping[str, Any], message: str, traceback: str, parent: str | None = None
    ) -> None:
        class FailureError(Exception):
            pass

        with contextlib.suppress(FailureError), self.run(name, parent) as run_id:
            self._log_values(run_id, dict(flatten(config)), {_NOTE: _description(masked(traceback)[-2400:])})
            with self._talking("did not take the files"):
                self._client.log_text(run_id, printable(masked(traceback)), "traceback.txt")
            raise FailureError(message)

    def links(self, run_id: str) -> list[str]:
        """Return the addresses of a run and of its experiment's saved view, if the store is a server."""
        if not self.uri.startswith("http"):
            return []
        parts = urllib.parse.urlsplit(self.shown)
        server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}/"
        return [server + dashboard.run_page(self.experiment, run_id), server + dashboard.runs_page(self.experiment)]

    def parent_of(self, run_id: str | None) -> str | None:
        """Return the sweep under which a run was logged, if the store has both."""
        with self._talking("did not answer"):
            parent = self._client.get_run(run_id).data.tags.get(_PARENT) if self.has(run_id) else None
        return parent if self.has(parent) else None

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

    def runs(self, condition: str, deleted_too: bool = False) -> list[Any]:
        """Return the runs of all experiments that meet a condition, newest first."""
        from mlflow.entities import ViewType

        view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
        with self._talking("did not answer"):
            experiments = [experiment.experiment_id for experiment in self._client.all_of("search_experiments", view)]
            return self._client.all_of("search_runs", experiments, condition, view)

    def logged_ids(self) -> dict[str, bool]:
        """Return, for the `id` of each logged result, whether its run has not been deleted."""
        runs = sorted(self.runs(f"tags.`{ID_TAG}` != ''", True), key=lambda run: run.info.lifecycle_stage == "active")
        return {run.data.tags[ID_TAG]: run.info.lifecycle_stage == "active" for run in runs}

    def latest_run(self) -> tuple[str, str] | None:
        """Return the experiment and the id of the last run that was logged, or of its sweep."""
        runs = self.runs(f"tags.`{ID_TAG}` != ''")
        return next(((run.info.experiment_id, run.data.tags.get(_PARENT, run.info.run_id)) for run in runs), None)

    def download(self, run_id: str, folder: Path) -> None:
        folder.mkdir(parents=True)
        with self._talking("did not answer"):
            self._client.download_artifacts(run_id, "", str(folder))
