"""A study's table as one value. The terminal, the files, Python and MLflow are views of it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean, stdev
from typing import NamedTuple

from asrlab.core.errors import require
from asrlab.core.warnings import some
from asrlab.results.answer import baseline_of
from asrlab.results.evidence import Evidence, Measure, is_measured
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.results.study.judging import Entrant, Judge, candidates_of
from asrlab.results.study.points import CHOOSES_RECOGNISER, Outcome, Points, Roles
from asrlab.results.verdict import Contender, PairedTest, decide, interval_of


class StudyRow(NamedTuple):
    """A system, at one value of each key that is shown side by side."""

    values: tuple[tuple[str, str], ...]
    system: str

    @property
    def parts(self) -> list[str]:
        """The words of its name. A model or a decoder needs no key before it."""
        named = (
            value if CHOOSES_RECOGNISER.fullmatch(key) else f"{key.rpartition('.')[2]}={value}"
            for key, value in self.values
            if value
        )
        return [*named, self.system]

    @property
    def name(self) -> str:
        return " ".join(self.parts)

    def fits(self, text: str) -> bool:
        """Return whether each word of the text is its system, one of its values, or one of its overrides."""
        known = {*self.parts, *(word for key, value in self.values for word in (value, f"{key}={value}"))}
        return all(word in known or set(re.split("[/:,]", word)) <= known for word in text.split())


class CellChoice(NamedTuple):
    """The setting of the tuned keys that one row takes on one test set."""

    row: StudyRow
    candidate: Entrant
    rivals: int  # how many other settings there were
    dev_measure: Measure | None  # by which it was chosen; None if the test data chose
    figure: float  # that chose it


@dataclass(frozen=True)
class Cell:
    test_set: str
    choice: CellChoice
    whole: Evidence  # of all test sentences, as the mean of the replicates
    new: Evidence  # of those that no training text holds, on which the test rests
    interval: tuple[float, float] | None  # of `whole`
    spread: float | None  # the standard deviation over the replicates
    test: PairedTest | None

    @property
    def row(self) -> StudyRow:
        return self.choice.row

    @property
    def cpu_seconds(self) -> float | None:
        costs = [system.cpu_seconds for _, system in self.choice.candidate.runs if system.cpu_seconds is not None]
        return fmean(costs) if costs else None

    @property
    def is_optimistic(self) -> bool:
        return self.choice.rivals > 0 and self.choice.dev_measure is None


class StudyColumn:
    """The points of one test set."""

    def __init__(self, name: str, outcomes: Sequence[Outcome], points: Points) -> None:
        self.name = name
        self.judge = Judge(outcomes)
        self.outcomes = outcomes
        self._roles = points.roles
        self._baseline = points.options.baseline
        self._default_folders = {point.result.folder for point in points.defaults}

    def _measured(self, result: Result) -> list[System]:
        measure = self.judge.measure
        return [system for system in result.findings.final_systems if measure and is_measured(system, measure)]

    @cached_property
    def choices(self) -> list[CellChoice]:
        """Each row's choice. A tie goes to the default, and then to a setting that another row has taken."""
        keys = [*self._roles.rows, *self._roles.axes]
        by_row: dict[StudyRow, list[Entrant]] = {}
        for candidate in candidates_of(self.outcomes, self._roles.replicates, self._measured):
            row = StudyRow(tuple(zip(keys, candidate.point.at(keys), strict=True)), candidate.system.name)
            by_row.setdefault(row, []).append(candidate)
        choices: dict[StudyRow, CellChoice] = {}
        taken: set[str] = set()
        for row, candidates in reversed(by_row.items()):  # the adapted systems, which have fewer ties, come last
            dev_measure = self.judge.dev_measure(candidates, self._roles.tuned)
            figures = {each.name: self.judge.figure(each, dev_measure) for each in candidates}
            best = min(
                candidates,
                key=lambda each: (
                    figures[each.name],
                    each.point.result.folder not in self._default_folders,
                    each.setting not in taken,
                    each.setting,
                ),
            )
            taken.add(best.setting)
            rivals = len(candidates) - 1 if len(set(figures.values())) > 1 else 0
            choices[row] = CellChoice(row, best, rivals, dev_measure, figures[best.name])
        return [choices[row] for row in by_row]

    def own_baseline(self, choice: CellChoice) -> str:
        """Return the name of the baseline within the chosen run."""
        assert self.judge.measure is not None
        return baseline_of(choice.candidate.point.result, self.judge.measure).name

    def _is_baseline(self, choice: CellChoice) -> bool:
        return choice.row.fits(self._baseline) if self._baseline else choice.row.system == self.own_baseline(choice)

    @cached_property
    def baselines(self) -> dict[StudyRow, StudyRow]:
        """What each row is tested against: the baseline row that is most like it. Those meet the first of them."""
        rows = [choice.row for choice in self.choices if choice.candidate.is_tested and self._is_baseline(choice)]
        first_axis = len(self._roles.rows)
        by_values = {row.values: row for row in reversed(rows)}

        def baseline(row: StudyRow) -> StudyRow:
            if by_values.get(row.values) == row:
                return next(other for other in rows if other.values[first_axis:] == row.values[first_axis:])
            return by_values.get(row.values) or max(
                rows, key=lambda other: len({*other.values, other.system} & {*row.values, row.system})
            )

        pairs = {c.row: baseline(c.row) for c in self.choices if rows and not c.candidate.system.is_oracle}
        return {row: other for row, other in pairs.items() if row != other}

    @cached_property
    def cells(self) -> list[Cell]:
        """The rows that were run on this test set. Their tests are corrected for all that the column compares."""
        choices = [choice for choice in self.choices if choice.candidate.is_tested]
        if not choices:
            return []
        plain = {choice.row: Contender(choice.row.name, self.judge.evidence(choice.candidate)) for choice in choices}
        contenders = [
            replace(each, baseline=plain[self.baselines[row]]) if row in self.baselines else each
            for row, each in plain.items()
        ]
        verdict = decide(contenders, losers=sum(choice.rivals for choice in choices if choice.dev_measure is None))
        cells = []
        for choice in choices:
            replicates = self.judge.replicates(choice.candidate, with_repeats=self.judge.measure != "perplexity")
            whole = Evidence.mean(replicates)
            spread = stdev(each.figure for each in replicates) if len(replicates) > 1 else None
            interval, test = interval_of(whole, verdict.by_speaker), verdict.tests.get(choice.row.name)
            cells.append(Cell(self.name, choice, whole, plain[choice.row].evidence, interval, spread, test))
        return cells


def _column_names(groups: Sequence[Sequence[Outcome]], roles: Roles) -> list[str]:
    def name(first: Outcome) -> str:
        values = [value for value in first.at(roles.columns) if value]
        return " ".join(values) or first.result.test_set_name.rpartition("/")[2]

    names = [name(group[0]) for group in groups]
    if len(set(names)) < len(names) and not roles.columns:
        names = [group[0].result.test_set_name for group in groups]
    return [f"{each} ({names[: i + 1].count(each)})" if names.count(each) > 1 else each for i, each in enumerate(names)]


@dataclass(frozen=True)
class Study:
    points: Points

    @cached_property
    def columns(self) -> list[StudyColumn]:
        groups: dict[object, list[Outcome]] = {}
        for point in self.points.outcomes:
            groups.setdefault((point.traits.test_data, point.at(self.points.roles.columns)), []).append(point)
        names = _column_names(list(groups.values()), self.points.roles)
        return [StudyColumn(name, group, self.points) for name, group in zip(names, groups.values(), strict=True)]

    @cached_property
    def cells(self) -> list[Cell]:
        return [cell for column in self.columns for cell in column.cells]

    @cached_property
    def rows(self) -> Mapping[StudyRow, Mapping[str, Cell]]:
        """Each row's cells, by test set."""
        rows: dict[StudyRow, dict[str, Cell]] = {}
        for cell in self.cells:
            rows.setdefault(cell.row, {})[cell.test_set] = cell
        order = {values: place for place, values in enumerate(dict.fromkeys(row.values for row in rows))}
        return dict(sorted(rows.items(), key=lambda item: order[item[0].values]))

    def require_known_baseline(self) -> None:
        baseline, names = self.points.options.baseline, [row.name for row in self.rows]
        require(
            baseline is None or not names or any(row.fits(baseline) for row in self.rows),
            f'sweep.baseline: no row is "{baseline}". The rows are: {some(names, 20)}.',
        )

    def label(self, parts: Sequence[str]) -> str:
        """Return a name in the user's own words."""
        labels = self.points.options.labels
        return labels.get(" ".join(parts)) or " ".join(filter(None, (labels.get(part, part) for part in parts)))

    def untested_choices(self) -> set[str]:
        """Return the names of the chosen points that have run only on the development speech."""
        candidates = (choice.candidate for column in self.columns for choice in column.choices)
        return {point.name for candidate in candidates for point, _ in candidate.runs if not point.is_tested}
