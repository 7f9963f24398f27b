"""Ranking a sweep's points. Each test set and each amount of speech has a ranking of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from asrlab.results.answer import baseline_of, challengers_of, verdict_json
from asrlab.results.evidence import Measure
from asrlab.results.records import CONTROL, System
from asrlab.results.stored import Result
from asrlab.results.study.judging import Entrant, Judge, candidates_of
from asrlab.results.study.points import Outcome, Points, Roles
from asrlab.results.table_formats import Shown, Table, records_csv
from asrlab.results.tables import p_cell, systems_table
from asrlab.results.verdict import Contender, Verdict, decide
from asrlab.results.wording import NAMES, conclusion_text, figure_text, measure_text, number, scope_text

_MOST_BARS = 60


@dataclass(frozen=True)
class Ranking:
    """The points that were judged on the same data."""

    points: Sequence[Outcome]
    roles: Roles
    defaults: Sequence[Outcome] = ()  # the default point's replicates; they need not be among the points
    title: str = ""  # tells it from the sweep's other rankings

    @cached_property
    def _judge(self) -> Judge:
        return Judge([*self.points, *self.defaults])

    @property
    def measure(self) -> Measure | None:
        return self._judge.measure

    @cached_property
    def _keys(self) -> list[str]:
        """The swept keys that it chooses among."""
        keys = [*self.roles.rows, *self.roles.tuned]
        return [key for key in keys if len({point.values.get(key) for point in self.points}) > 1]

    def _contending(self, result: Result) -> list[System]:
        if self.measure is None:
            return []
        baseline = baseline_of(result, self.measure)
        return [*([] if baseline.name == CONTROL else [baseline]), *challengers_of(result, self.measure)]

    def _candidates(self, points: Sequence[Outcome]) -> list[Entrant]:
        return candidates_of(points, self.roles.replicates, self._contending)

    @cached_property
    def _all_candidates(self) -> list[Entrant]:
        return self._candidates(self.points)

    @cached_property
    def reference(self) -> Sequence[Outcome]:
        """The points that the others are tested against: the default one or else the first, with each replicate."""
        first = self.points[0].setting(self.roles.replicates)
        return self.defaults or [point for point in self.points if point.setting(self.roles.replicates) == first]

    @cached_property
    def _dev_measure(self) -> Measure | None:
        return self._judge.dev_measure(self._all_candidates, self._keys)

    @cached_property
    def ranked(self) -> list[tuple[Entrant, float]]:
        """Each system whose figures the swept keys change, or else each setting's best, with its figure, best first."""
        judged = [(each, self._judge.figure(each, self._dev_measure)) for each in self._all_candidates]
        by_system: dict[str, list[float]] = {}
        by_setting: dict[str, list[tuple[Entrant, float]]] = {}
        for candidate, figure in judged:
            by_system.setdefault(candidate.system.name, []).append(figure)
            by_setting.setdefault(candidate.setting, []).append((candidate, figure))
        changed = {name for name, all_ in by_system.items() if len(set(all_)) > 1 or len(all_) < len(by_setting)}
        shown = []
        for pairs in by_setting.values():
            shown += [pair for pair in pairs if pair[0].system.name in changed] or [min(pairs, key=lambda p: p[1])]
        reference = self.reference[0].setting(self.roles.replicates)
        return sorted(shown, key=lambda pair: (pair[1], pair[0].setting != reference, not pair[0].is_tested))

    def _contender(self, candidate: Entrant) -> Contender:
        dev_figure = self._judge.figure(candidate, self._dev_measure) if self._dev_measure else None
        return Contender(candidate.name, self._judge.evidence(candidate), dev_figure)

    @cached_property
    def verdict(self) -> Verdict | None:
        """It is None without references, or if the best point has not been run on the test data."""
        if not self.ranked or not self.ranked[0][0].is_tested:
            return None
        references = [candidate for candidate in self._candidates(self.reference) if candidate.is_tested]
        references.sort(key=lambda candidate: self._judge.figure(candidate, self._dev_measure))
        baselines = {candidate.system.name: self._contender(candidate) for candidate in references}
        contenders = []
        for candidate in (candidate for candidate, _ in self.ranked if candidate.is_tested):
            has_baseline = references and candidate.setting != references[0].setting
            baseline = baselines.get(candidate.system.name, next(iter(baselines.values()))) if has_baseline else None
            contenders.append(replace(self._contender(candidate), baseline=baseline))
        verdict = decide(contenders)
        return replace(verdict, chosen=contenders[0], is_chosen_on_dev=bool(self._dev_measure and self.ranked[1:]))

    @cached_property
    def figures(self) -> dict[str, float]:
        """The figure by which each point is ranked, by its name."""
        return {point.name: figure for candidate, figure in reversed(self.ranked) for point, _ in candidate.runs}

    def table(self) -> Table:
        if self.measure is None:
            runs = [(point, system) for point in self.points for system in point.result.findings.systems[-1:]]
            return _points_table(runs, [])
        listed = [(run, candidate, figure) for candidate, figure in self.ranked for run in candidate.runs]
        show = ["sentence_accuracy"] if self.measure == "sentence_error_rate" else []
        table = _points_table([run for run, _, _ in listed], show)

        def perplexities(name: str, figures: Sequence[float]) -> list[str]:
            return [Shown(number("perplexity", figure), {name: figure}) for figure in figures]

        if self._dev_measure == "perplexity":
            table = table.with_column("Dev PPL", perplexities("dev_perplexity", [figure for _, _, figure in listed]))
        if len({point.result.vocabulary for point in self.points}) > 1:  # their own perplexities do not compare
            table = table.without(["Perplexity", "New PPL", "Adjusted", "Other text"])
            if self.measure == "perplexity":
                figures = [self._judge.evidence(candidate).figure for _, candidate, _ in listed]
                table = table.with_column("Perplexity", perplexities("perplexity", figures))
        tests = [self.verdict.tests.get(candidate.name) if self.verdict else None for _, candidate, _ in listed]
        if not any(tests):
            return table
        cells = [p_cell("p", test.p_corrected) if test else "" for test in tests]
        return table.with_column("p" if self._dev_measure else "p Holm", cells)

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
            reference = (
                "the default point"
                if self.defaults
                else f"the first point ({self.reference[0].setting(self.roles.replicates)})"
            )
            lines.append(f"At {reference}: {figure_text(verdict.baseline.evidence)}. {conclusion_text(verdict.test)}")
        elif self.defaults and row.setting == self.defaults[0].setting(self.roles.replicates) and len(self.ranked) > 1:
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
        figures = [(row, figure * (100 if is_rate else 1)) for row, figure in self.ranked]
        bars = [(f"{row.setting}, {row.system.label}", figure) for row, figure in figures[:_MOST_BARS]]
        curves = [{"name": "summary", "x": axis, "bars": bars}, *(_by_key(key, figures, axis) for key in self._keys)]
        title = ", ".join(
            filter(None, [self.title, "Synthesised speech" if self.ranked[0][0].system.synthesised else ""])
        )
        return [{**curve, "title": title} for curve in curves]


def _points_table(runs: Sequence[tuple[Outcome, System]], show: Sequence[str]) -> Table:
    systems = [replace(system, name=point.name, iteration=0) for point, system in runs]
    table = systems_table(systems, show, in_characters=any(point.result.scoring.characters for point, _ in runs))
    headings = [table.headings[0].replace("System", "Point"), "System", *table.headings[1:]]
    return Table(
        headings, [[cells[0], system.label, *cells[1:]] for cells, (_, system) in zip(table.rows, runs, strict=True)]
    )


def _by_key(key: str, figures: Sequence[tuple[Entrant, float]], axis: str) -> dict[str, Any]:
    best: dict[str, dict[str, float]] = {}
    for row, figure in figures:
        best.setdefault(row.system.name, {}).setdefault(row.point.values[key], figure)
    name = f"summary_{key}"
    try:
        lines = {system: sorted((float(x), y) for x, y in by_value.items()) for system, by_value in best.items()}
    except ValueError:
        bars = [(f"{key}={value}, {system}", y) for system, by_value in best.items() for value, y in by_value.items()]
        return {"name": name, "x": axis, "bars": bars[:_MOST_BARS]}
    xs = [x for points in lines.values() for x, _ in points]
    return {"name": name, "x": key, "y": axis, "lines": lines, "log_x": 0 < 30 * min(xs) < max(xs)}


def rankings(points: Points) -> list[Ranking]:
    """Return a ranking for each test set and amount of speech, and for each set of development data."""
    roles = points.roles

    def data_of(point: Outcome) -> object:
        dev_data = tuple(map(point.result.record.inputs.get, ("corpus.dev", "text.dev")))
        return point.traits.test_data, dev_data, point.at([*roles.columns, *roles.axes])

    groups: dict[object, list[Outcome]] = {}
    for point in points.outcomes:
        groups.setdefault(data_of(point), []).append(point)

    def title(group: Sequence[Outcome]) -> str:
        keys = [key for key in group[0].values if key not in roles.replicates and len(groups) > 1]
        shared = [key for key in keys if all(point.values[key] == group[0].values[key] for point in group)]
        return " ".join(f"{key}={group[0].values[key]}" for key in shared)

    return [
        Ranking(group, roles, [point for point in points.defaults if data_of(point) == data], title(group))
        for data, group in groups.items()
    ]


def summary_table(all_rankings: Sequence[Ranking]) -> Table:
    """Return the rankings' tables, one below the other."""
    tables = [ranking.table() for ranking in all_rankings]
    headings = list(dict.fromkeys(heading for table in tables for heading in table.headings)) or ["Point", "System"]
    rows = (dict(zip(table.headings, row, strict=True)) for table in tables for row in table.rows)
    return Table(headings, [[row.get(heading, "") for heading in headings] for row in rows])


def summary_csv(table: Table) -> str:
    """Return a summary as CSV, under its own headings, and so with its rates in per cent. Nothing is rounded."""

    def columns(heading: str, cell: str) -> dict[str, Any]:
        values = cell.values if isinstance(cell, Shown) and heading not in table.headings[:2] else {"": cell}
        scale = 100 if "%" in heading or len(values) > 1 else 1
        scaled = {name: scale * value if isinstance(value, float) else value for name, value in values.items()}
        if len(scaled) == 1:
            return {heading: next(iter(scaled.values()))} if cell else {}
        return {f"{name.replace('_', ' ').capitalize()} %": value for name, value in scaled.items()}

    records = [
        {name: value for pair in zip(table.headings, row, strict=True) for name, value in columns(*pair).items()}
        for row in table.rows
    ]
    return records_csv(records, table.headings[:2])


def summary_curves(all_rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    """Return the plots. Those of the second test set and later ones have its number in their names."""
    return [
        {**curve, "name": curve["name"] + (f"_{place}" if place > 1 else "")}
        for place, ranking in enumerate(all_rankings, 1)
        for curve in ranking.curves()
    ]
