"""A sweep: one parent run, a child for each point of a grid or a search, and a ranked summary."""

from __future__ import annotations

import contextlib
import json
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from asrlab.config.axes import Axis, Setting, extremes, grid, read_axes
from asrlab.config.files import CONF
from asrlab.config.recipes import Recipe
from asrlab.config.schema import Config, check_config
from asrlab.core.arrays import spans
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.files import write_text
from asrlab.core.migrations import require_known_format
from asrlab.execution.saving.serving import log_result
from asrlab.execution.sweeps.points import Logger, Places, Point, finished_result, run_points
from asrlab.execution.sweeps.trials import Trials
from asrlab.results import plots
from asrlab.results.ranking import SEED, Outcome, Ranking, rankings, summary_curves, summary_table
from asrlab.results.stored import FORMAT, flatten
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
    rankings: Sequence[Ranking]  # one for each test set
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
            require_known_format(folder / SWEEP_FILE, record["format"], FORMAT)
            return record
    return None


def stored_points(folder: Path) -> tuple[list[Outcome], Outcome | None]:
    """Return the finished points of the latest sweep, and its default point.

    The folder also keeps results whose options or inputs have since changed.
    """
    record = stored_sweep(folder) or {"points": {}}
    outcomes = {
        point_folder: Outcome(name, record.get("values", {}).get(name, {}), result)
        for name, point_folder in record["points"].items()
        if (result := finished_result(folder / point_folder))
    }
    default = outcomes.get(record.get(DEFAULT))
    if default is None and record.get(DEFAULT) and (result := finished_result(folder / record[DEFAULT])):
        default = Outcome(DEFAULT, {}, result)
    return list(outcomes.values()), default


def _write(folder: Path, record: dict[str, Any], summary: Sequence[Ranking] | None = None) -> dict[str, Path]:
    released = (SWEEP_FILE, *_SUMMARY_FILES) if stored_sweep(folder) else ()
    owned = OwnedFolder(folder, "sweep", unlisted=lambda: released)
    owned.require_free([SWEEP_FILE, *_SUMMARY_FILES], "out")
    with tempfile.TemporaryDirectory() as name:
        made = Path(name)
        write_json(made / SWEEP_FILE, record, indent=1)
        if summary is not None:
            table = summary_table(summary)
            write_text(made / "summary.csv", table.csv())
            write_text(made / "summary.tex", table.latex())
            plots.write_plots(summary_curves(summary), made)
        owned.publish(made, "out", adds=summary is None)
        return {path.name: folder / path.name for path in made.iterdir()}


def log_sweep(folder: Path, store: Store) -> str:
    """Log whatever the store lacks of a sweep, and return the parent run's id."""
    record, (points, default) = stored_sweep(folder), stored_points(folder)
    require(record and points, f"{folder}: holds no finished point. Run the sweep.")
    assert record is not None
    results = [point.result for point in (*points, default) if point]
    known = record["mlflow_run_id"] if store.has(record["mlflow_run_id"]) else None
    shared = _shared([result.config for result in results])
    with store.run(record.get("title", "sweep"), shared, resume=known) as parent:
        for result in {result.folder: result for result in results}.values():
            if not store.has(result.data["mlflow_run_id"]):
                log_result(store, result, parent)
        summary = rankings(points, default)
        store.log_rankings(parent, summary)
        store.log_files(parent, _write(folder, {**record, "mlflow_run_id": parent}, summary))
    return parent


def _mean_figure(summary: Sequence[Ranking], settings: Sequence[Setting]) -> float | None:
    """Return the mean of these points' ranking figures, or None if one of them failed."""
    figures = [ranking.figure_of(setting.name) for setting in settings for ranking in summary]
    known = [figure for figure in figures if figure is not None]
    return fmean(known) if len(known) == len(settings) else None


class _IncompleteError(Exception):
    """Ends the parent MLflow run as FAILED."""


class Sweep:
    """Making one checks every point of a grid, and the extremes of a search, before any work."""

    def __init__(self, axes: Sequence[Axis], compose: Callable[[list[str]], Config]) -> None:
        options = compose([axis.overrides[0] for axis in axes]).sweep
        for axis in axes:
            require(
                options.trials or not axis.interval, f"{axis.key}: an interval needs sweep.trials=N, or give a list."
            )
        require(not options.trials or any(axis.is_swept for axis in axes), "sweep.trials needs key=interval(LOW,HIGH).")
        self._axes, self._options, self._compose = axes, options, compose
        self.settings = extremes(axes) if options.trials else grid(axes)
        self.configs = [compose(setting.overrides) for setting in self.settings]
        self.first = self.configs[0]
        stable = _shared([config.stored for config in self.configs])
        self._stable = {
            key: value for key, value in stable.items() if not key.startswith(("jobs", "executor", "sweep"))
        }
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
        default = places.point(DEFAULT, config)
        same = next(
            (point for point in self._points.values() if point.folder.name[-8:] == default.folder.name[-8:]), None
        )
        return same or (default if config.corpus.dev or config.text.dev else None)

    def _earlier_parent(self, store: Store) -> str | None:
        """Return the sweep's earlier MLflow run, if its fixed options were the same."""
        earlier = stored_sweep(self.folder)
        is_same = earlier and earlier.get("options") == self._fixed and store.has(earlier["mlflow_run_id"])
        return earlier["mlflow_run_id"] if earlier and is_same else None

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

    def _is_never_chosen(self, axis: Axis, places: Places) -> bool:
        """Return whether an axis is the seed, or changes the data that judge a point."""
        if axis.key.lstrip("+") == SEED:
            return axis.interval is None
        variants = (
            [value if other is axis else other.overrides[0] for other in self._axes] for value in axis.overrides
        )
        return axis.is_swept and len({places.identity(self._compose(variant)).judged_on for variant in variants}) > 1

    def _search(self, places: Places, run: Callable[[list[Point]], None]) -> None:
        """Run the trials. Each is run on every test set and with every seed, and gets the mean of their figures."""
        repeated = [axis for axis in self._axes if self._is_never_chosen(axis, places)]
        searched = [axis for axis in self._axes if axis not in repeated]
        for axis in self._axes:
            is_searchable = axis.key.lstrip("+") != SEED and axis not in repeated
            require(
                is_searchable or not axis.interval,
                f"{axis.key}: is never chosen, so it takes no interval. List its values.",
            )
        trials = Trials(searched, self.first.settings.seed)
        for batch in spans(self._options.trials or 0, self._options.batch):
            groups = [
                [Setting.of([*searched, *repeated], [*trial.overrides, *other.overrides]) for other in grid(repeated)]
                for trial in trials.ask(batch.stop - batch.start)
            ]
            settings = [setting for group in groups for setting in group]
            run(self._added(places, settings, [self._compose(setting.overrides) for setting in settings]))
            summary = rankings(*stored_points(self.folder))
            require(all(ranking.measure for ranking in summary), "a search needs a figure to lower. Give transcripts.")
            trials.tell([_mean_figure(summary, group) for group in groups])

    def run(self, store: Store | None) -> SweepSummary:
        """Run what is missing. If the same sweep is running already, this waits for it, and then finds it done."""
        workspace = Workspace(self.first.settings.workspace)
        with workspace.lock(digest("sweep", str(self.folder))):
            return self._run(store, workspace)

    def _run(self, store: Store | None, workspace: Workspace) -> SweepSummary:
        places, summary = Places(self.folder), None
        points = [] if self._options.trials else self._added(places, self.settings, self.configs)
        if points and all(point.problem for point in points):
            raise InputError(str(points[0].problem))
        default, parent = self._default(places), self._earlier_parent(store) if store else None
        _write(self.folder, self._record(parent, default))
        shared, title = _shared([config.stored for config in self.configs]), self._record(None, None)["title"]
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
                ranked = rankings(*stored_points(self.folder))
                choices = [choice for ranking in ranked if (choice := ranking.choice())]
                everyone = [*self._points.values(), *extra]
                failures = {point.name: point.failure() or "" for point in everyone if point.result() is None}
                record = {**self._record(parent, default), "failed": failures, "verdicts": choices}
                record["chosen"] = choices[0] if len(choices) == 1 else None
                written = _write(self.folder, record, ranked)
                summary = SweepSummary(self.folder, ranked, len(everyone), failures, logger.error)
                if store and parent and not logger.error:
                    store.log_rankings(parent, ranked)
                    store.log_files(parent, written)
                if failures or logger.error:
                    raise _IncompleteError(logger.error or f"failed points: {', '.join(failures)}")
        except (_IncompleteError, RunError) as error:
            if summary is None:
                raise
            if isinstance(error, RunError):
                return SweepSummary(self.folder, summary.rankings, summary.points, summary.failures, str(error))
        assert summary is not None
        return summary


def planned_sweep(overrides: Sequence[str], config_dirs: Sequence[Path], is_asked_for: bool) -> Sweep | None:
    """Return the sweep of these overrides and of the recipe's own `hydra.sweeper.params`, or None for one run."""
    folders = [*config_dirs, CONF]
    axes = read_axes(overrides, is_asked_for or _lists_are_swept(overrides, config_dirs), folders)
    recipes: dict[str, Recipe] = {}

    def recipe_of(chosen: Sequence[str]) -> Recipe:
        name = "".join(override for override in chosen if override.startswith("recipe="))
        return recipes.get(name) or recipes.setdefault(name, Recipe(chosen, config_dirs))

    (always, params), *others = (recipe_of(each.overrides).own_sweep(each.overrides) for each in extremes(axes))
    if not (always or is_asked_for):
        return None
    require(
        all(other == params for _, other in others),
        "these points have different hydra.sweeper.params. Run each sweep by itself, "
        "and join them with `asrlab table`.",
    )
    given = {axis.key.lstrip("+") for axis in axes}
    axes += read_axes([f"{key}={text}" for key, text in params.items() if key.lstrip("+") not in given], True, folders)
    return Sweep(axes, lambda chosen: check_config(recipe_of(chosen).compose(chosen)))


def _lists_are_swept(overrides: Sequence[str], config_dirs: Sequence[Path]) -> bool:
    """Return whether the recipe always sweeps."""
    first = [axis.overrides[0] for axis in read_axes(overrides, True, [*config_dirs, CONF])]
    with contextlib.suppress(InputError):  # a comma may be part of a file's name
        return Recipe(first, config_dirs).own_sweep(first)[0]
    return False
