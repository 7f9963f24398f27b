"""Ranking a sweep's points: by a development figure where there is one, with the test figure beside it."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.plurals import counted
from asrlab.results.stored import Result, StoredSystem, label
from asrlab.results.tables import Table, p_value, percent, systems_table
from asrlab.scoring import significance

MOST_ROWS = 60
"""That are tested, and drawn."""
# Lower is better in each.
_TITLES = {
    "token_error_rate": "token errors (%)",
    "wer": "WER (%)",
    "perplexity": "perplexity",
    "adjusted_perplexity": "adjusted perplexity",
}
_NOT_OF_THE_LM = re.compile(r"(decoder|adapt|estimator|scheme|model|corpus)\b|lm\.(max_ngrams|prune|rescore|share)")


class Outcome(NamedTuple):
    """A finished point."""

    name: str
    values: Mapping[str, str]  # of the swept keys
    result: Result


class Row(NamedTuple):
    point: Outcome
    system: StoredSystem


def _scale(measure: str) -> int:
    return 1 if "perplexity" in measure else 100


def _title(measure: str) -> str:
    return ("Development " if measure.startswith("dev_") else "Test ") + _TITLES[measure.removeprefix("dev_")]


def _shown(measure: str, value: float) -> str:
    return f"{value:.1f}" if "perplexity" in measure else f"{percent(value)}%"


def _perplexity_measure(systems: Sequence[StoredSystem], prefix: str) -> str:
    """Choose the perplexity to rank by.

    A smaller vocabulary leaves more hard words out, so only the adjusted figure compares different ones.
    """
    rated = [system for system in systems if f"{prefix}perplexity" in system]
    differ = len({system.get(f"{prefix}oov") for system in rated}) > 1
    is_known = all(system.get(f"{prefix}adjusted_perplexity") for system in rated)
    return f"{prefix}adjusted_perplexity" if differ and is_known else f"{prefix}perplexity"


def _sentence_costs(row: Row) -> Array | None:
    name = row.system.get("sentence_scores")
    return np.array(json.loads((row.point.result.folder / name).read_bytes())) if name else None


def _p_value(measure: str, row: Row, baseline: Row) -> float | None:
    """Return p against the baseline, or None where they were not tested on the same words."""
    if "perplexity" in measure:
        row_costs, other = _sentence_costs(row), _sentence_costs(baseline)
        if row_costs is None or other is None or not np.array_equal(row_costs[:, 1], other[:, 1]):
            return None
        return significance.perplexity_test(row_costs, other)
    results = row.point.result, baseline.point.result
    references = [result.transcripts("reference/text") for result in results]
    if references[0] != references[1]:
        return None
    system, other_system = (
        side.point.result.scoring.align_all(references[0], side.point.result.transcripts(side.system["hypotheses"]))
        for side in (row, baseline)
    )
    return significance.compare(system, other_system).p_bootstrap


@dataclass(frozen=True)
class Ranking:
    points: Sequence[Outcome]
    default: Outcome | None = None  # with none of the swept keys set; it need not be one of the points

    @cached_property
    def _candidates(self) -> list[Row]:
        return [Row(point, s) for point in self.points for s in point.result.final_systems() if not s.get("oracle")]

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for point in self.points for key in point.values))

    @cached_property
    def reported(self) -> str | None:
        """The test measure. None without references."""
        systems = [row.system for row in self._candidates]
        measure = next((key for key in _TITLES if any(key in system for system in systems)), None)
        return _perplexity_measure(systems, "") if measure == "perplexity" else measure

    @cached_property
    def measure(self) -> str | None:
        """The one that ranks."""

        def all_have(key: str) -> bool:
            return bool(self.points) and all(any(key in system for system in p.result.systems) for p in self.points)

        if all_have("dev_wer"):
            return "dev_wer"
        if all_have("dev_perplexity") and not any(map(_NOT_OF_THE_LM.match, self.keys)):
            return _perplexity_measure([row.system for row in self._candidates], "dev_")
        return self.reported

    @property
    def is_honest(self) -> bool:
        return self.measure != self.reported

    @cached_property
    def rows(self) -> list[Row]:
        """The rows, best first: each system whose figures the swept keys change, or else each point's best."""
        measure, reported = self.measure, self.reported
        if measure is None or reported is None:
            return [Row(point, point.result.systems[-1]) for point in self.points if point.result.systems]
        rated = sorted((row for row in self._candidates if measure in row.system), key=lambda row: row.system[measure])
        figures: dict[str, list[tuple[Any, ...]]] = {}
        for _, system in rated:
            # Test figures have no say in which rows there are to choose from.
            seen = system[measure], system.get("dev_perplexity" if self.is_honest else "perplexity")
            figures.setdefault(system["name"], []).append(seen)
        affected = {name for name, values in figures.items() if len(set(values)) > 1 or len(values) < len(self.points)}
        best = {row.point.name: row for row in reversed(rated)}
        shown = {row.point.name for row in rated if row.system["name"] in affected}
        return [
            row
            for row in rated
            if row.system["name"] in affected or (row.point.name not in shown and row is best[row.point.name])
        ]

    def figure_of(self, point: str) -> float | None:
        return next((row.system[self.measure] for row in self.rows if row.point.name == point and self.measure), None)

    @property
    def _reference(self) -> Outcome:
        return self.default or self.points[0]

    def _baseline(self, row: Row) -> Row | None:
        """Return the same system at the default point, or else that point's last."""
        systems = [system for system in self._reference.result.final_systems() if self.reported in system]
        if not systems or row.point.name == self._reference.name:
            return None
        return Row(
            self._reference, next((system for system in systems if system["name"] == row.system["name"]), systems[-1])
        )

    @cached_property
    def _tests(self) -> dict[int, tuple[float, float]]:
        """Each row's p against the default point, plain and corrected, by the row's place."""
        plain = {}
        for place, row in enumerate(self.rows[:MOST_ROWS]):
            baseline = self._baseline(row)
            if self.reported and baseline and (p := _p_value(self.reported, row, baseline)) is not None:
                plain[place] = p
        corrected = significance.holm(list(plain.values()), self._comparisons)
        return {place: (p, corrected_p) for (place, p), corrected_p in zip(plain.items(), corrected, strict=True)}

    @property
    def _comparisons(self) -> int:
        return sum(row.point.name != self._reference.name for row in self.rows)

    def table(self) -> Table:
        systems = [{**system, "name": point.name, "iteration": 0, "comparisons": []} for point, system in self.rows]
        table = systems_table(systems, ["sentence_accuracy"] if self.reported == "token_error_rate" else [])
        headings = [table.headings[0].replace("System", "Point"), "System", *table.headings[1:]]
        rows = [[cells[0], label(row.system), *cells[1:]] for cells, row in zip(table.rows, self.rows, strict=True)]
        if not self._tests:
            return Table(headings, rows)
        tested = [p_value(self._tests[place][1]) if place in self._tests else "" for place in range(len(rows))]
        return Table([*headings, "p Holm"], [[*cells, p] for cells, p in zip(rows, tested, strict=True)])

    def choice(self) -> dict[str, Any] | None:
        """Return the first row, as sweep.json has it."""
        if not (self.rows and self.measure and self.reported):
            return None
        row = self.rows[0]
        interval = row.system.get("wer_interval")
        if self.reported == "perplexity" and (costs := _sentence_costs(row)) is not None:
            interval = significance.perplexity_interval(costs)
        chosen: dict[str, Any] = {"point": row.point.name, "system": label(row.system), "ranked_by": self.measure}
        chosen |= {"measure": self.reported, self.measure: row.system[self.measure]}
        chosen |= {self.reported: row.system[self.reported], "interval": interval, "optimistic": not self.is_honest}
        if baseline := self._baseline(row):
            plain, corrected = self._tests.get(0, (None, None))
            chosen["against"] = {"point": baseline.point.name, self.reported: baseline.system[self.reported]}
            chosen["against"] |= {"p_bootstrap": plain, "p_corrected": corrected, "comparisons": self._comparisons}
        return chosen

    def basis(self) -> str:
        if self.measure is None:
            return "Not ranked, for lack of references."
        name = _title(self.measure).removesuffix(" (%)")
        return f"Ranked by {name[0].lower()}{name[1:]}{'' if self.is_honest else ', so the best figure is optimistic'}."

    def verdict(self) -> list[str]:
        """Return the sweep's outcome in sentences."""
        chosen = self.choice()
        if chosen is None:
            return []
        measure, ranked_by = chosen["measure"], chosen["ranked_by"]
        name = f"{chosen['point']}, system {chosen['system']}"
        figure = f"{_title(measure).removesuffix(' (%)')}: {_shown(measure, chosen[measure])}"
        if chosen["interval"]:
            figure += f" (95%: {' to '.join(_shown(measure, bound) for bound in chosen['interval'])})"
        lines = [
            f"Chosen by {_title(ranked_by).removesuffix(' (%)').replace('Dev', 'dev').replace('Test', 'test')}: {name}."
        ]
        lines.append(f"{figure}{', on synthesised speech' if self.rows[0].system.get('synthesised') else ''}.")
        reference = "the default point" if self.default else f"the first point ({self._reference.name})"
        if against := chosen.get("against"):
            tested = "no test, as they count different words"
            if against["p_corrected"] is not None:
                p = p_value(against["p_corrected"])
                comparisons = counted(against["comparisons"], "comparisons")
                tested = f"p {p if p[0] == '<' else f'= {p}'}, corrected for {comparisons}"
            lines.append(f"At {reference}: {_shown(measure, against[measure])}; {tested}.")
        elif self.default:
            lines.append("That is the default point.")
        if not self.is_honest:
            remedy = "text.dev=FILE" if "perplexity" in measure else "corpus.dev=PATH"
            remedy = (
                "Test it on other pairs." if measure == "token_error_rate" else f"To choose honestly, set {remedy}."
            )
            lines.append(f"It was chosen on the test data, so this figure is optimistic. {remedy}")
        return lines

    def _by_key(self, key: str, measure: str) -> dict[str, Any]:
        """Return each system's best figure at each value."""
        best: dict[str, dict[str, float]] = {}
        for point, system in self.rows:
            best.setdefault(system["name"], {}).setdefault(point.values[key], _scale(measure) * system[measure])
        name = f"summary_{key}"
        try:
            lines = {system: sorted((float(x), y) for x, y in by_value.items()) for system, by_value in best.items()}
        except ValueError:
            bars = [
                (f"{key}={value}, {system}", y) for system, by_value in best.items() for value, y in by_value.items()
            ]
            return {"name": name, "x": _title(measure), "bars": bars[:MOST_ROWS]}
        xs = [x for points in lines.values() for x, _ in points]
        return {"name": name, "x": key, "y": _title(measure), "lines": lines, "log_x": 0 < 30 * min(xs) < max(xs)}

    def curves(self) -> list[dict[str, Any]]:
        if not (self.rows and (measure := self.measure)):
            return []
        bars = [(f"{p.name}, {label(s)}", _scale(measure) * s[measure]) for p, s in self.rows[:MOST_ROWS]]
        curves = [
            {"name": "summary", "x": _title(measure), "bars": bars},
            *(self._by_key(k, measure) for k in self.keys),
        ]
        is_synthesised = any(row.system.get("synthesised") for row in self.rows)
        return [{**curve, "title": "Synthesised speech"} for curve in curves] if is_synthesised else curves
