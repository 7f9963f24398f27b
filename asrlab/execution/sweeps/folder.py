"""A sweep's folder: the record of its points, their results, and the study's files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.core.errors import InputError, require
from asrlab.core.migrations import require_known_format
from asrlab.execution.saving.serving import log_result
from asrlab.results.flat_json import from_json
from asrlab.results.report import is_report
from asrlab.results.stored import DEV_FOLDER, FORMAT, SWEEP_FILE, Result
from asrlab.results.study.cells import Study
from asrlab.results.study.files import SUMMARY_FILES, TABLE_FILES, write_study
from asrlab.results.study.points import Outcome, Points, Roles, StudyOptions
from asrlab.results.study.ranking import Ranking, rankings
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import write_json
from asrlab.workspace.ledger import OwnedFolder

DEFAULT = "default"


def stored_sweep(folder: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / SWEEP_FILE).read_bytes()))
        if {"format", "mlflow_run_id", "points"} <= record.keys():
            require_known_format(folder / SWEEP_FILE, record["format"], FORMAT)
            return record
    return None


def _result(sweep: Path, name: str) -> Result | None:
    """Return a point's result: on the test data if it has one, and otherwise on the development speech."""
    for folder in (sweep / name, sweep / DEV_FOLDER / name):
        with contextlib.suppress(InputError):
            if not (result := Result.read(folder)).record.faults:
                return result
    return None


def stored_points(folder: Path, record: Mapping[str, Any] | None = None) -> Points:
    """Return a sweep's finished points. The folder also keeps results whose options or inputs have since changed."""
    record = record or stored_sweep(folder) or {"points": {}}
    outcomes = {
        place: Outcome(name, record.get("values", {}).get(name, {}), result)
        for name, place in record["points"].items()
        if (result := _result(folder, place))
    }
    defaults = []
    for place, values in record.get("defaults", {record[DEFAULT]: {}} if record.get(DEFAULT) else {}).items():
        if result := outcomes[place].result if place in outcomes else _result(folder, place):
            defaults.append(outcomes.get(place) or Outcome(DEFAULT, values, result))
    others = {"defaults": defaults, "title": record.get("title", "sweep")}
    if "roles" not in record:
        return Points.of(list(outcomes.values()), **others)
    return Points(list(outcomes.values()), Roles(**record["roles"]), from_json(StudyOptions, record["study"]), **others)


def finished_points(folder: Path) -> Points:
    points = stored_points(folder)
    require(points.outcomes, f"{folder}: holds no finished point. Run the sweep.")
    return points


def _owned(folder: Path) -> OwnedFolder:
    released = (SWEEP_FILE, *SUMMARY_FILES) if stored_sweep(folder) else ()
    return OwnedFolder(folder, "sweep", is_report, unlisted=lambda: released)


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Write sweep.json alone, and refuse a folder that could not take the other files later."""
    owned = _owned(folder)
    owned.require_free([SWEEP_FILE, *SUMMARY_FILES, *TABLE_FILES], "out")
    with owned.replacing("out", adds=True) as made:
        write_json(made / SWEEP_FILE, record, indent=1)


@dataclasses.dataclass(frozen=True)
class SweepSummary:
    """What a sweep's points say together."""

    study: Study
    rankings: Sequence[Ranking]  # one for each test set
    files: Mapping[str, Path]

    def log(self, store: Store, parent: str) -> None:
        store.log_study(parent, self.study, self.rankings)
        store.log_files(parent, self.files)


def write_summary(folder: Path, record: Mapping[str, Any]) -> SweepSummary:
    """Write sweep.json with the verdicts, and all the study's files."""
    points = stored_points(folder, record)
    study, ranked = Study(points), rankings(points)
    study.require_known_baseline()
    choices = [choice for ranking in ranked if (choice := ranking.choice())]
    with tempfile.TemporaryDirectory() as name:
        made = Path(name)
        chosen = choices[0] if len(choices) == 1 else None
        write_json(made / SWEEP_FILE, {**record, "verdicts": choices, "chosen": chosen}, indent=1)
        write_study(study, made, folder.absolute(), ranked)
        _owned(folder).publish(made, "out")
        return SweepSummary(study, ranked, {path.name: folder / path.name for path in made.iterdir()})


def log_sweep(folder: Path, store: Store) -> str:
    """Log whatever the store lacks of a sweep, and return the parent run's id."""
    record, points = stored_sweep(folder), finished_points(folder)
    assert record is not None
    known = record["mlflow_run_id"] if store.has(record["mlflow_run_id"]) else None
    with store.sweep(points.title, folder.absolute(), resume=known) as parent:
        for result in points.results:
            if not store.has(result.data["mlflow_run_id"]):
                log_result(store, result, parent)
        write_summary(folder, {**record, "mlflow_run_id": parent}).log(store, parent)
    return parent
