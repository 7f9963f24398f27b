"""Running a sweep: one parent run, a child for each point of a grid or a search, and the study's table."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from asrlab.config.axes import Axis, extremes, grid, read_axes
from asrlab.config.files import CONF
from asrlab.config.recipes import Recipe
from asrlab.config.schema import Config, check_config
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.warnings import some
from asrlab.execution.development import tunes_on_development_speech
from asrlab.execution.inputs import code_by_role
from asrlab.execution.sweeps.folder import SweepSummary, stored_points, stored_sweep, write_record, write_summary
from asrlab.execution.sweeps.planning import Compose, Member, Membership, key_of, single_changes
from asrlab.execution.sweeps.points import Logger, Point, run_points
from asrlab.execution.sweeps.trials import propose
from asrlab.results.study.cells import Study
from asrlab.results.study.ranking import rankings
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest

_NOT_OF_THE_STUDY = re.compile(r"(jobs|executor|sweep|tracking|hydra)\b")


class Ending(NamedTuple):
    summary: SweepSummary
    links: Sequence[str]  # to its run on a server
    problems: str  # the message on failed points and on the store, if there are any


class _IncompleteError(Exception):
    """Ends the parent MLflow run as FAILED."""


class _Runner:
    """Runs one sweep's points: on the development speech where that can choose, and the chosen on the test speech."""

    def __init__(self, sweep: Sweep, membership: Membership, logger: Logger, parent: str | None) -> None:
        self._sweep = sweep
        self._membership = membership
        self._logger = logger
        self._parent = parent
        self.tried: dict[Path, Point] = {}

    @property
    def record(self) -> dict[str, Any]:
        first, keys = self._sweep.first, ", ".join(key.rpartition(".")[2] for key in self._membership.keys)
        title = first.settings.name or f"{keys} sweep, {first.settings.recipe}".lstrip()
        return {"mlflow_run_id": self._parent, **self._membership.record(title, first.sweep)}

    def _first_step(self, member: Member) -> Point:
        point, config = self._membership.point(member), member.config
        may_wait = self._membership.roles.tuned and member.identity.key not in self._membership.defaults
        if may_wait and config.corpus.dev and tunes_on_development_speech(code_by_role(config)["experiment"]):
            return point if point.result() else point.on_development_speech()
        return point

    def _run(self, points: Iterable[Point]) -> None:
        new = {point.folder: point for point in points if point.folder not in self.tried}
        self.tried |= new
        write_record(self._sweep.folder, self.record)
        if new:
            first = self._sweep.first
            run_points(list(new.values()), first.executor, Workspace(first.settings.workspace), self._logger)

    def run(self, members: Iterable[Member]) -> None:
        self._run(map(self._first_step, members))

    def _figures(self) -> dict[str, float]:
        ranked = rankings(stored_points(self._sweep.folder))
        require(all(ranking.measure for ranking in ranked), "a search needs a figure to lower. Give transcripts.")
        return {name: figure for ranking in ranked for name, figure in ranking.figures.items()}

    def search(self, axes: Sequence[Axis]) -> None:
        """Run the trials. Each is run for every row, test set and replicate, and gets the mean of their figures."""
        membership, first = self._membership, self._sweep.first
        searched = [axis for axis in axes if axis.is_swept and key_of(axis.key) in membership.roles.tuned]
        others = grid([axis for axis in axes if axis not in searched])

        def members_of(trial: Sequence[str]) -> list[Member]:
            members = [membership.member([*other.overrides, *trial]) for other in others]
            membership.add(members)
            return [membership.members[member.identity.key] for member in members]

        earlier = (
            tuple(next((o for o in member.overrides if key_of(o) == key_of(axis.key)), "") for axis in searched)
            for member in list(membership.members.values())
        )
        trials = {trial: members_of(trial) for trial in dict.fromkeys(earlier) if all(trial)}
        while True:
            self.run(member for members in trials.values() for member in members)
            figures = self._figures()
            by_trial = {trial: [figures.get(membership.name(m)) for m in members] for trial, members in trials.items()}
            tried = {trial: None if None in each else fmean(f or 0 for f in each) for trial, each in by_trial.items()}
            count = min(first.sweep.batch, (first.sweep.trials or 0) - len(trials))
            proposed = propose(searched, tried, count, first.settings.seed) if count > 0 else []
            if not proposed:
                return
            trials |= {tuple(setting.overrides): members_of(setting.overrides) for setting in proposed}

    def test_the_chosen(self) -> None:
        self._run(map(self._membership.point, self._membership.defaults.values()))
        points = stored_points(self._sweep.folder)
        names = Study(points).untested_choices()
        for ranking in rankings(points):
            names |= {point.name for point in ranking.reference if not point.is_tested}
        members = self._membership.members.values()
        chosen = [member for member in members if self._membership.name(member) in names]
        self._run(map(self._membership.point, chosen))

    def failures(self) -> dict[str, str]:
        """Return the cause for each point that failed."""
        failed = [point for point in self.tried.values() if point.result() is None]
        return {point.name: (point.failure() or "").partition("\n\n")[0] for point in failed}


def _problems(failures: Mapping[str, str], points: int, tracking_error: str | None) -> str:
    by_cause: dict[str, list[str]] = {}
    for name, cause in failures.items():
        by_cause.setdefault(cause, []).append(name)
    lines = [f"{len(failures)} of {points} points failed:"] if failures else []
    lines += [f"  {some(names, 3)}: {cause}" for cause, names in by_cause.items()]
    if tracking_error:
        lines.append(f"{tracking_error} The results are on disk, and the same command logs them.")
    return "\n".join(lines)


class Sweep:
    """Making one checks every point of a grid, and the extremes of a search, before any work."""

    def __init__(self, axes: Sequence[Axis], compose: Compose) -> None:
        trials = compose([axis.overrides[0] for axis in axes]).sweep.trials
        for axis in axes:
            require(trials or not axis.interval, f"{axis.key}: an interval needs sweep.trials=N, or give a list.")
        require(not trials or any(axis.is_swept for axis in axes), "sweep.trials needs key=interval(LOW,HIGH).")
        self._axes = axes
        self._compose = compose
        self._settings = single_changes(axes) if trials else grid(axes)
        self.configs = [compose(setting.overrides) for setting in self._settings]
        self.first = self.configs[0]
        of_the_study = [axis for axis in axes if not _NOT_OF_THE_STUDY.match(key_of(axis.key))]
        identity = digest(sorted(key_of(axis.key) if axis.is_swept else axis.overrides[0] for axis in of_the_study))
        settings = self.first.settings
        self.folder = Path(settings.out or f"results/{settings.recipe}-sweep-{identity[:8]}").absolute()

    def _planned(self, earlier: Mapping[str, Any]) -> tuple[Membership, bool]:
        """Return the points that are known before any runs, and whether the folder had some of them already."""
        membership = Membership(self.folder, self._axes, self._compose, earlier)
        members = list(map(membership.member, (setting.overrides for setting in self._settings), self.configs))
        if all(member.identity.problem for member in members):
            raise InputError(str(members[0].identity.problem))
        is_search, current = bool(self.first.sweep.trials), {member.identity.key for member in members}
        known = membership.earlier_members(members)
        for member in known:
            point = membership.point(member)
            if is_search or member.identity.key in current or point.result() or point.on_development_speech().result():
                membership.add([member])
        membership.add([] if is_search else members)
        membership.assign_roles(members, self.first.sweep)
        for axis in self._axes:
            is_tuned = key_of(axis.key) in membership.roles.tuned
            require(
                is_tuned or not axis.interval, f"{axis.key}: is never chosen, so it takes no interval. List values."
            )
        require(membership.roles.tuned or not is_search, "sweep.trials needs a key to tune. Leave it out.")
        return membership, bool(known)

    def run(self, store: Store | None) -> Ending:
        """Run what is missing. If the same sweep is running already, this waits for it, and then finds it done."""
        with Workspace(self.first.settings.workspace).lock(digest("sweep", str(self.folder))):
            earlier = stored_sweep(self.folder) or {}
            membership, goes_on = self._planned(earlier)
            parent = earlier["mlflow_run_id"] if goes_on else None
            if store and not store.has(parent):
                results = (membership.point(member).result() for member in membership.members.values())
                parent = store.parent_of(next((result.record.mlflow_run_id for result in results if result), None))
            return self._run(membership, store, parent)

    def _run(self, membership: Membership, store: Store | None, parent: str | None) -> Ending:
        record = _Runner(self, membership, Logger(None, None), parent).record
        write_record(self.folder, record)
        ending = None
        try:
            with store.sweep(record["title"], self.folder, parent) if store else nullcontext(parent) as parent:
                logger = Logger(store, parent)
                runner = _Runner(self, membership, logger, parent)
                if self.first.sweep.trials:
                    runner.search(self._axes)
                membership.find_defaults([m for m in membership.members.values() if not m.identity.problem])
                runner.run(membership.members.values())
                runner.test_the_chosen()
                failures, count = runner.failures(), len(membership.members | membership.defaults)
                summary = write_summary(self.folder, {**runner.record, "failed": failures})
                links = store.links(parent) if store and parent else ()
                ending = Ending(summary, links, _problems(failures, count, logger.error))
                if store and parent and not logger.error:
                    summary.log(store, parent)
                if ending.problems:
                    raise _IncompleteError(logger.error or f"failed points: {', '.join(failures)}")
        except (_IncompleteError, RunError) as error:
            if ending is None:
                raise
            if isinstance(error, RunError):
                return ending._replace(problems=_problems(failures, count, str(error)))
        assert ending is not None
        return ending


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

    def compose(chosen: list[str]) -> Config:
        config = check_config(recipe_of(chosen).compose(chosen))
        return replace(config, origin=recipe_of(chosen).origin(("asrlab", "run", "-m", *overrides)))

    return Sweep(axes, compose)


def _lists_are_swept(overrides: Sequence[str], config_dirs: Sequence[Path]) -> bool:
    """Return whether the recipe always sweeps."""
    first = [axis.overrides[0] for axis in read_axes(overrides, True, [*config_dirs, CONF])]
    with contextlib.suppress(InputError):  # a comma may be part of a file's name
        return Recipe(first, config_dirs).own_sweep(first)[0]
    return False
