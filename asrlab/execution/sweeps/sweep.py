"""A sweep: one parent run, a child for each point of a grid or a search, and a ranked summary."""

from __future__ import annotations

import contextlib
import json
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab.config.axes import Axis, Setting, extremes, grid
from asrlab.config.schema import Config
from asrlab.config.upgrades import as_released
from asrlab.core.arrays import spans
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.files import write_text
from asrlab.execution.serving import log_result
from asrlab.execution.sweeps.points import Logger, Places, Point, deciding, run_points
from asrlab.execution.sweeps.trials import SweepOptions, Trials
from asrlab.results import plots
from asrlab.results.ranking import Outcome, Ranking
from asrlab.results.stored import FORMAT, Result, flatten
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import digest
from asrlab.workspace.ledger import OwnedFolder

SWEEP_FILE, DEFAULT = "sweep.json", "default"
_SUMMARY_FILES = tuple(f"summary.{kind}" for kind in ("csv", "tex", "svg", "png"))
_WITHOUT_DEFAULT = re.compile(r"\+|recipe$|(text|pairs)\.|\w+\.(path|dev|files|\w*lexicon)$")


@dataclass(frozen=True)
class SweepSummary:
    folder: Path
    ranking: Ranking
    points: int
    failures: dict[str, str]
    tracking_error: str | None


def _shared(configs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the keys that have one value at all points."""
    first, *others = (dict(flatten(values)) for values in configs)
    return {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}


def stored_sweep(folder: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / SWEEP_FILE).read_bytes()))
        if {"format", "mlflow_run_id", "points"} <= record.keys():
            if record["format"] != FORMAT:
                raise InputError(
                    f"{folder / SWEEP_FILE}: format {record['format']} comes from a later asrlab. Upgrade."
                )
            return record
    return None


def stored_ranking(folder: Path) -> Ranking:
    """Return the ranking of the latest sweep.

    The folder also keeps results whose options or inputs have since changed.
    """
    record = stored_sweep(folder) or {"points": {}}

    def outcome(name: str, point_folder: str) -> Outcome | None:
        values = record.get("values", {}).get(name, {})
        return (
            Outcome(name, values, Result.read(folder / point_folder))
            if (folder / point_folder / "result.json").exists()
            else None
        )

    outcomes = {
        point_folder: point_outcome
        for name, point_folder in record["points"].items()
        if (point_outcome := outcome(name, point_folder))
    }
    default = record.get(DEFAULT)
    return Ranking(list(outcomes.values()), default and (outcomes.get(default) or outcome(DEFAULT, default)))


def _write(folder: Path, record: dict[str, Any], ranking: Ranking | None = None) -> list[str]:
    released = (SWEEP_FILE, *_SUMMARY_FILES) if stored_sweep(folder) else ()
    owned = OwnedFolder(folder, "sweep", unlisted=lambda: released)
    owned.require_free([SWEEP_FILE, *_SUMMARY_FILES], "out")
    with tempfile.TemporaryDirectory() as name:
        made = Path(name)
        write_json(made / SWEEP_FILE, record, indent=1)
        if ranking:
            write_text(made / "summary.csv", ranking.table().csv())
            write_text(made / "summary.tex", ranking.table().latex())
            plots.write_plots(ranking.curves(), made)
        owned.publish(made, "out", keep=() if ranking else list(owned.written_files()))
        return [path.name for path in made.iterdir()]


def log_sweep(folder: Path, store: Store) -> str:
    """Log whatever the store lacks of a sweep, and return the parent run's id."""
    record, ranking = stored_sweep(folder), stored_ranking(folder)
    require(record and ranking.points, f"{folder}: holds no finished point. Run the sweep.")
    assert record is not None
    results = [point.result for point in (*ranking.points, ranking.default) if point]
    known = record["mlflow_run_id"] if store.has(record["mlflow_run_id"]) else None
    shared = _shared([result.config for result in results])
    with store.run(record.get("title", "sweep"), shared, resume=known) as parent:
        for result in {result.folder: result for result in results}.values():
            if not store.has(result.data["mlflow_run_id"]):
                log_result(store, result, parent)
        store.log_ranking(parent, ranking)
        store.log_files(parent, folder, _write(folder, {**record, "mlflow_run_id": parent}, ranking))
    return parent


class _IncompleteError(Exception):
    """Ends the parent MLflow run as FAILED."""


class Sweep:
    """Making one checks every point of a grid, and the extremes of a search, before any work."""

    def __init__(self, axes: Sequence[Axis], options: SweepOptions, compose: Callable[[list[str]], Config]) -> None:
        for axis in axes:
            require(
                options.trials or not axis.interval, f"{axis.key}: an interval needs sweep.trials=N, or give a list."
            )
        require(not options.trials or any(axis.is_swept for axis in axes), "sweep.trials needs key=interval(LOW,HIGH).")
        self._axes, self._options, self._compose = axes, options, compose
        self.settings = extremes(axes) if options.trials else grid(axes)
        self.configs = [compose(setting.overrides) for setting in self.settings]
        self.first = self.configs[0]
        stable = _shared([as_released(config.resolved) for config in self.configs])
        self._stable = {key: value for key, value in stable.items() if not key.startswith(("jobs", "executor"))}
        self._fixed = digest({key: value for key, value in self._stable.items() if key != "out"})
        names = [setting.name for setting in self.settings] + (["search"] if options.trials else [])
        settings = self.first.settings
        usual = f"results/{settings.recipe}-sweep-{digest(names, self._stable)[:8]}"
        self.folder = Path(settings.out or usual).absolute()
        self._points: dict[str, Point] = {}
        self._values: dict[str, dict[str, str]] = {}

    def _added(self, places: Places, settings: Sequence[Setting], configs: Sequence[Config]) -> list[Point]:
        """Add points to the sweep. A search may propose a point again."""
        points = []
        for setting, config in zip(settings, configs, strict=True):
            point = places.point(setting.name, config)
            if point.name not in self._points:
                self._points[point.name], self._values[point.name] = point, setting.values
                points.append(point)
        return points

    def _default(self, places: Places) -> Point | None:
        """Return the point with none of the swept keys set.

        If the sweep lacks it, it runs only to test the chosen point against.
        """
        if any(axis.is_swept and _WITHOUT_DEFAULT.match(axis.key) for axis in self._axes):
            return None
        try:
            config = self._compose([axis.overrides[0] for axis in self._axes if not axis.is_swept])
        except InputError:
            return None
        options = deciding(config.resolved)
        same = next((point for point in self._points.values() if deciding(point.resolved) == options), None)
        return same or (places.point(DEFAULT, config) if config.corpus.dev or config.text.dev else None)

    def _earlier_parent(self, store: Store) -> str | None:
        """Return the sweep's earlier MLflow run, if its fixed options were the same.

        Release 0.1 did not record those.
        """
        earlier = stored_sweep(self.folder)
        if earlier is None or not store.has(earlier["mlflow_run_id"]):
            return None
        folders = {point.folder.name for point in self._points.values()}
        goes_on = "options" not in earlier and folders & set(earlier["points"].values())
        return earlier["mlflow_run_id"] if goes_on or earlier.get("options") == self._fixed else None

    def _record(self, parent: str | None, default: Point | None) -> dict[str, Any]:
        keys = ", ".join(axis.key.lstrip("+").rpartition(".")[2] for axis in self._axes if axis.is_swept)
        return {
            "format": FORMAT,
            "mlflow_run_id": parent,
            "title": self.first.settings.name or f"{keys} sweep, {self.first.settings.recipe}".lstrip(),
            "options": self._fixed,
            "points": {name: point.folder.name for name, point in self._points.items()},
            "values": self._values,
            DEFAULT: default and default.folder.name,
        }

    def _search(self, places: Places, run: Callable[[list[Point]], None]) -> None:
        trials = Trials(self._axes, self.first.settings.seed)
        for batch in spans(self._options.trials or 0, self._options.batch):
            settings = trials.ask(batch.stop - batch.start)
            run(self._added(places, settings, [self._compose(setting.overrides) for setting in settings]))
            ranking = stored_ranking(self.folder)
            require(ranking.measure or not ranking.points, "a search needs a figure to lower. Give transcripts.")
            trials.tell([ranking.figure_of(setting.name) for setting in settings])

    def run(self, store: Store | None) -> SweepSummary:
        workspace, places, summary = Workspace(self.first.settings.workspace), Places(self.folder), None
        points = [] if self._options.trials else self._added(places, self.settings, self.configs)
        default, parent = self._default(places), self._earlier_parent(store) if store else None
        _write(self.folder, self._record(parent, default))
        shared, title = _shared([config.resolved for config in self.configs]), self._record(None, None)["title"]
        try:
            with store.run(title, shared, resume=parent) if store else contextlib.nullcontext() as parent:
                logger = Logger(store, parent)

                def run(batch: list[Point]) -> None:
                    _write(self.folder, self._record(parent, default))
                    if batch:
                        run_points(batch, self.first.executor, workspace, logger)

                extra = [default] if default and default.name not in self._points else []
                if self._options.trials:
                    self._search(places, run)
                else:
                    run(points)
                run(extra)
                ranking = stored_ranking(self.folder)
                everyone = [*self._points.values(), *extra]
                failures = {point.name: point.failure() or "" for point in everyone if point.result() is None}
                record = {**self._record(parent, default), "failed": failures, "chosen": ranking.choice()}
                written = _write(self.folder, record, ranking)
                summary = SweepSummary(self.folder, ranking, len(everyone), failures, logger.error)
                if store and parent and not logger.error:
                    store.log_ranking(parent, ranking)
                    store.log_files(parent, self.folder, written)
                if failures or logger.error:
                    raise _IncompleteError(logger.error or f"failed points: {', '.join(failures)}")
        except (_IncompleteError, RunError) as error:
            if summary is None:
                raise
            if isinstance(error, RunError):
                return SweepSummary(self.folder, summary.ranking, summary.points, summary.failures, str(error))
        assert summary is not None
        return summary
