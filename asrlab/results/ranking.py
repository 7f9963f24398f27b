"""Ranking a sweep's points. Each test set has a ranking of its own, and points that differ in their seed are one."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from asrlab.results.answer import baseline_of, challengers_of, verdict_json
from asrlab.results.evidence import Evidence, Measure, TestSet, measure_of
from asrlab.results.records import CONTROL, System
from asrlab.results.stored import Result
from asrlab.results.tables import Table, systems_table
from asrlab.results.verdict import Contender, Verdict, decide, rank
from asrlab.results.wording import NAMES, conclusion_text, figure_text, measure_text, number, p_value, scope_text

SEED = "seed"
_MOST_BARS = 60
_NOT_OF_THE_LM = re.compile(r"(decoder|adapt|estimator|scheme|model|corpus)\b|lm\.(max_ngrams|rescore|share)")
_JUDGING_INPUTS = ("corpus.audio", "corpus.text", "corpus.dev", "text.test", "text.dev", "pairs.test")


def judged_on(inputs: Mapping[str, str], config: Mapping[str, Any]) -> str:
    """Return what identifies a run's test and development data. Figures on other data cannot be ranked with its."""
    return repr([*map(inputs.get, _JUDGING_INPUTS), config.get("normalise"), config.get("scoring")])


class Outcome(NamedTuple):
    """A finished point."""

    name: str
    values: Mapping[str, str]  # of the swept keys
    result: Result

    @property
    def setting(self) -> str:
        """Its name without its seed."""
        return re.sub(rf"(^| )\+*{SEED}=\d+", "", self.name).strip() or self.result.record.recipe


class Row(NamedTuple):
    """One system at one setting of the swept keys, with each of its seeds."""

    setting: str
    runs: Sequence[tuple[Outcome, System]]

    @property
    def system(self) -> System:
        return self.runs[0][1]

    @property
    def name(self) -> str:
        return f"{self.setting}, system {self.system.label}"


def _grouped(points: Sequence[Outcome], measure: Measure) -> list[Row]:
    runs: dict[tuple[str, str], list[tuple[Outcome, System]]] = {}
    for point in points:
        baseline = baseline_of(point.result, measure)
        for system in [*([] if baseline.name == CONTROL else [baseline]), *challengers_of(point.result, measure)]:
            runs.setdefault((point.setting, system.label), []).append((point, system))
    return [Row(setting, setting_runs) for (setting, _), setting_runs in runs.items()]


@dataclass(frozen=True)
class Ranking:
    """The points that were tested on the same data."""

    points: Sequence[Outcome]
    default: Outcome | None = None  # with none of the swept keys set; it need not be one of the points
    title: str = ""  # tells it from the sweep's other test sets

    @cached_property
    def measure(self) -> Measure | None:
        return measure_of(self.points[0].result) if self.points else None

    @cached_property
    def _keys(self) -> list[str]:
        """The swept keys that it chooses among."""
        keys = dict.fromkeys(key for point in self.points for key in point.values if key != SEED)
        return [key for key in keys if len({point.values.get(key) for point in self.points}) > 1]

    @cached_property
    def _reference(self) -> list[Outcome]:
        """The points that the others are tested against: the default one or else the first, with each seed."""
        reference = self.default or self.points[0]
        return [point for point in self.points if point.setting == reference.setting] or [reference]

    @cached_property
    def _test_set(self) -> TestSet:
        assert self.measure is not None
        return TestSet([point.result for point in (*self.points, *self._reference)], self.measure)

    @cached_property
    def _dev_measure(self) -> Measure | None:
        """What development data say of every row, if they say anything that the swept keys can change."""
        assert self.measure is not None
        systems = [system for row in _grouped(self.points, self.measure) for _, system in row.runs]
        if all(system.recognition and system.recognition.dev_wer is not None for system in systems):
            return self.measure
        has_dev_text = all(system.language and system.language.dev_perplexity for system in systems)
        is_of_the_lm = self.measure == "perplexity" or not any(map(_NOT_OF_THE_LM.match, self._keys))
        return "perplexity" if has_dev_text and is_of_the_lm else None

    def _dev_figure(self, result: Result, system: System) -> float | None:
        if self._dev_measure == "perplexity":
            return self._test_set.dev_perplexity(result, system)
        return system.recognition.dev_wer if self._dev_measure and system.recognition else None

    def _contender(self, row: Row) -> Contender:
        evidence = Evidence.mean([self._test_set.evidence(point.result, system) for point, system in row.runs])
        dev_figures = [self._dev_figure(point.result, system) for point, system in row.runs]
        return Contender(row.name, evidence, fmean(filter(None, dev_figures)) if any(dev_figures) else dev_figures[0])

    @cached_property
    def _rows(self) -> dict[str, tuple[Row, Contender]]:
        """The rows by name: each system whose figures the swept keys change, or else each setting's best."""
        assert self.measure is not None
        references = {row.system.name: self._contender(row) for row in _grouped(self._reference, self.measure)}
        rows = []
        for row in _grouped(self.points, self.measure):
            baseline = references.get(row.system.name) or rank(list(references.values()))[0]
            is_reference = row.setting == self._reference[0].setting
            rows.append((row, replace(self._contender(row), baseline=None if is_reference else baseline)))
        figures: dict[str, list[float]] = {}
        for row, contender in rows:  # test figures have no say in which rows development data choose from
            figures.setdefault(row.system.name, []).append(_ranking_figure(contender))
        settings = {row.setting for row, _ in rows}
        changed = {name for name, values in figures.items() if len(set(values)) > 1 or len(values) < len(settings)}
        shown = [(row, contender) for row, contender in rows if row.system.name in changed]
        for setting in settings - {row.setting for row, _ in shown}:
            at_setting = [(row, contender) for row, contender in rows if row.setting == setting]
            shown.append(min(at_setting, key=lambda pair: _ranking_figure(pair[1])))
        return {row.name: (row, contender) for row, contender in rows if (row, contender) in shown}

    @cached_property
    def ranked(self) -> list[tuple[Row, Contender]]:
        """The rows, best first. There are none without references."""
        contenders = [contender for _, contender in self._rows.values()] if self.measure else []
        return [self._rows[contender.name] for contender in rank(contenders)]

    @cached_property
    def verdict(self) -> Verdict | None:
        return decide([contender for _, contender in self.ranked]) if self.ranked else None

    def figure_of(self, point: str) -> float | None:
        """Return the figure by which a point is ranked."""
        rows = (contender for row, contender in self.ranked if any(run.name == point for run, _ in row.runs))
        return next(map(_ranking_figure, rows), None)

    def table(self) -> Table:
        if self.verdict is None:
            runs = [
                (point, point.result.findings.systems[-1]) for point in self.points if point.result.findings.systems
            ]
            return _points_table(runs, [])
        assert self.measure is not None
        listed = [(run, contender) for row, contender in self.ranked for run in row.runs]
        table = _points_table(
            [run for run, _ in listed], ["sentence_accuracy"] * (self.measure == "sentence_error_rate")
        )
        if self._dev_measure == "perplexity":
            table = table.with_column("Dev PPL", [number("perplexity", each.dev_figure or 0) for _, each in listed])
        if len({point.result.vocabulary for point in self.points}) > 1:  # their own perplexities do not compare
            table = table.without(["Perplexity", "New PPL", "Adjusted", "Other text"])
            if self.measure == "perplexity":
                table = table.with_column(
                    "Perplexity", [number("perplexity", each.evidence.figure) for _, each in listed]
                )
        tests = [self.verdict.tests.get(contender.name) for _, contender in listed]
        heading = "p" if self.verdict.is_chosen_on_dev else "p Holm"
        return (
            table.with_column(heading, [p_value(test.p_corrected) if test else "" for test in tests])
            if any(tests)
            else table
        )

    def choice(self) -> dict[str, Any] | None:
        """Return the verdict as sweep.json has it."""
        if self.verdict is None:
            return None
        row = self.ranked[0][0]
        return {
            **verdict_json(self.verdict),
            "test_set": self.title,
            "point": row.setting,
            "system": row.system.label,
            "ranked_by": f"dev_{self._dev_measure}" if self._dev_measure else self.measure,
            "optimistic": self._is_optimistic,
            "sentences": self.sentences(),
        }

    @property
    def _is_optimistic(self) -> bool:
        return self._dev_measure is None and len(self.ranked) > 1

    @property
    def _basis(self) -> str:
        assert self.measure is not None
        return f"development {NAMES[self._dev_measure]}" if self._dev_measure else f"test {NAMES[self.measure]}"

    def sentences(self) -> list[str]:
        """Return the outcome in words."""
        if self.verdict is None:
            return []
        verdict, row = self.verdict, self.ranked[0][0]
        evidence = verdict.chosen.evidence
        seeds = f", as the mean of {len(row.runs)} seeds" if len(row.runs) > 1 else ""
        lines = [f"On {self.title}:"] if self.title else []
        if len(self.ranked) > 1:
            lines.append(f"Chosen by {self._basis}: {row.name}.")
        else:
            lines.append(f"There is nothing to choose among. The system is {row.system.label}.")
        lines.append(
            f"Test {measure_text(evidence)}: {figure_text(evidence, verdict.interval)}{scope_text(evidence)}{seeds}."
        )
        if verdict.test:
            reference = "the default point" if self.default else f"the first point ({self._reference[0].setting})"
            lines.append(f"At {reference}: {figure_text(verdict.baseline.evidence)}. {conclusion_text(verdict.test)}")
        elif self.default and len(self.ranked) > 1:
            lines.append("That is the default point.")
        if self._is_optimistic:
            remedies = {
                "perplexity": "To choose honestly, set text.dev=FILE.",
                "sentence_error_rate": "Test it on other pairs.",
            }
            remedy = remedies.get(evidence.measure, "To choose honestly, set corpus.dev=PATH.")
            lines.append(f"It was chosen on the test data, so this figure is optimistic. {remedy}")
        return lines

    def curves(self) -> list[dict[str, Any]]:
        """Return a plot of the ranking, and one of each system's best figure against each key."""
        if not self.ranked:
            return []
        is_rate = (self._dev_measure or self.measure) != "perplexity"
        axis = self._basis[0].upper() + self._basis[1:] + (" (%)" if is_rate else "")
        figures = [(row, _ranking_figure(contender) * (100 if is_rate else 1)) for row, contender in self.ranked]
        bars = [(f"{row.setting}, {row.system.label}", figure) for row, figure in figures[:_MOST_BARS]]
        curves = [{"name": "summary", "x": axis, "bars": bars}, *(_by_key(key, figures, axis) for key in self._keys)]
        title = ", ".join(filter(None, [self.title, "Synthesised speech" * self.ranked[0][1].evidence.is_synthesised]))
        return [{**curve, "title": title} for curve in curves]


def _ranking_figure(contender: Contender) -> float:
    return contender.evidence.figure if contender.dev_figure is None else contender.dev_figure


def _points_table(runs: Sequence[tuple[Outcome, System]], show: Sequence[str]) -> Table:
    systems = [replace(system, name=point.name, iteration=0) for point, system in runs]
    table = systems_table(systems, show, in_characters=any(point.result.scoring.characters for point, _ in runs))
    headings = [table.headings[0].replace("System", "Point"), "System", *table.headings[1:]]
    return Table(
        headings, [[cells[0], system.label, *cells[1:]] for cells, (_, system) in zip(table.rows, runs, strict=True)]
    )


def _by_key(key: str, figures: Sequence[tuple[Row, float]], axis: str) -> dict[str, Any]:
    best: dict[str, dict[str, float]] = {}
    for row, figure in figures:
        best.setdefault(row.system.name, {}).setdefault(row.runs[0][0].values[key], figure)
    name = f"summary_{key}"
    try:
        lines = {system: sorted((float(x), y) for x, y in by_value.items()) for system, by_value in best.items()}
    except ValueError:
        bars = [(f"{key}={value}, {system}", y) for system, by_value in best.items() for value, y in by_value.items()]
        return {"name": name, "x": axis, "bars": bars[:_MOST_BARS]}
    xs = [x for points in lines.values() for x, _ in points]
    return {"name": name, "x": key, "y": axis, "lines": lines, "log_x": 0 < 30 * min(xs) < max(xs)}


def rankings(points: Sequence[Outcome], default: Outcome | None = None) -> list[Ranking]:
    """Return a ranking for each test set."""

    def data_of(point: Outcome) -> str:
        return judged_on(point.result.record.inputs, point.result.config)

    groups: dict[str, list[Outcome]] = {}
    for point in points:
        groups.setdefault(data_of(point), []).append(point)

    def title(group: Sequence[Outcome]) -> str:
        shared = [(key, value) for key, value in group[0].values.items() if all(p.values[key] == value for p in group)]
        return " ".join(f"{key}={value}" for key, value in shared if key != SEED) if len(groups) > 1 else ""

    return [
        Ranking(group, default if default and data_of(default) == data else None, title(group))
        for data, group in groups.items()
    ]


def summary_table(all_rankings: Sequence[Ranking]) -> Table:
    """Return the rankings' tables, one below the other."""
    tables = [ranking.table() for ranking in all_rankings]
    headings = list(dict.fromkeys(heading for table in tables for heading in table.headings)) or ["Point", "System"]
    rows = (dict(zip(table.headings, row, strict=True)) for table in tables for row in table.rows)
    return Table(headings, [[row.get(heading, "") for heading in headings] for row in rows])


def summary_curves(all_rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """Return the plots. Those of the second test set and later ones have its number in their names."""
    return [
        {**curve, "name": curve["name"] + (f"_{place}" if place > 1 else "")}
        for place, ranking in enumerate(all_rankings, 1)
        for curve in ranking.curves()
    ]
