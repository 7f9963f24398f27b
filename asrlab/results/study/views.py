"""A study's table for readers and for programs, and its curves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from asrlab.results.curves import TrackStep, adaptation_curves, cost_curves, curve, track
from asrlab.results.flat_json import to_json
from asrlab.results.records import Curve
from asrlab.results.study.cells import Cell, Study, StudyColumn, StudyRow
from asrlab.results.study.points import AXES
from asrlab.results.table_formats import Table
from asrlab.results.tables import systems_table
from asrlab.results.verdict import LEVEL
from asrlab.results.wording import MARK, NAMES, heading, mark, number, p_value

CELL_COLUMNS = ("test_set", "system", "wer", "low", "high", "spread", "p", "cpu_seconds")
_MOST_LINES = 16


def _swept_value(cell: Cell, key: str) -> str:
    """Return a key's value. That of a replicate lists all that the cell is the mean of."""
    return " ".join(dict.fromkeys(point.values.get(key, "") for point, _ in cell.choice.candidate.runs))


def cell_records(study: Study) -> list[dict[str, Any]]:
    """Return the lines of table.csv. As in result.json, `wer` counts characters where the scoring does."""
    records = []
    for cell in study.cells:
        measure, choice, test = cell.whole.measure, cell.choice, cell.test
        name = "wer" if measure == "cer" else measure
        low, high = cell.interval or (None, None)
        record: dict[str, Any] = dict.fromkeys(CELL_COLUMNS)
        record |= {"test_set": cell.test_set, "system": cell.row.system, name: cell.whole.figure}
        record |= {"low": low, "high": high, "spread": cell.spread, "cpu_seconds": cell.cpu_seconds}
        record |= {key: _swept_value(cell, key) for key in study.points.roles.keys}
        record |= {"row": cell.row.name, "against": test and test.baseline.name, "p": test and test.p_corrected}
        record |= {"p_uncorrected": test and test.p, "conclusion": test and test.conclusion}
        record |= {"measure": measure, f"new_{name}": cell.new.figure, "replicates": len(choice.candidate.runs)}
        record["chosen_on"] = None if not choice.rivals else "development" if choice.dev_measure else "test"
        if choice.dev_measure:
            record["dev_perplexity" if choice.dev_measure == "perplexity" else "dev_wer"] = choice.figure
        records.append(record | {"synthesised": cell.whole.is_synthesised})
    return records


def point_records(study: Study) -> list[dict[str, Any]]:
    """Return a line for each system and iteration of each point. One that was not chosen may have no test figures."""
    records = []
    for column in study.columns:
        for point in column.outcomes:
            table = systems_table(point.result.findings.systems)
            first = {"test_set": column.name, "point": point.name, **point.values}
            records += [first | record for record in table.records()]
    return records


def _figure(cell: Cell | None) -> str:
    if cell is None:
        return ""
    spread = "" if cell.spread is None else f" ± {number(cell.whole.measure, cell.spread)}"
    return f"{number(cell.whole.measure, cell.whole.figure)}{spread}{mark(cell.test)}"


def _interval(cell: Cell | None) -> str:
    return "-".join(number(cell.whole.measure, bound) for bound in cell.interval or ()) if cell else ""


def _cost(cells: Sequence[Cell | None]) -> str:
    costs = [cell.cpu_seconds for cell in cells if cell and cell.cpu_seconds is not None]
    return f"{sum(costs):,.1f}" if len(costs) == len(cells) else ""


def _row_label(study: Study, row: StudyRow) -> str:
    is_oracle = any(cell.choice.candidate.system.is_oracle for cell in study.rows[row].values())
    return study.label(row.parts) + (" (oracle)" if is_oracle and row.system != "oracle" else "")


def grid(study: Study, is_short: bool = False) -> Table:
    """Return a row for each system and a column for each test set, with its interval and p unless it `is_short`."""
    names = [column.name for column in study.columns if column.cells]
    headings, rows = ["System"], [[_row_label(study, row)] for row in study.rows]
    for name in names:
        headings += [study.label([name]), *(() if is_short else ("95% interval", "p"))]
        for shown, cells in zip(rows, study.rows.values(), strict=True):
            cell = cells.get(name)
            details = _interval(cell), p_value(cell.test.p_corrected) if cell and cell.test else ""
            shown += [_figure(cell), *(() if is_short else details)]
    table = Table(headings, rows)
    costs = [_cost([cells.get(name) for name in names]) for cells in study.rows.values()]
    table = table.with_column("CPU s", costs) if any(costs) else table
    return table.marked(any(cell.whole.is_synthesised for cell in study.cells))


def choices_table(study: Study) -> Table | None:
    """Return the values that the tuned keys took in each cell that had a choice."""
    keys = study.points.roles.tuned
    rows = [
        [study.label(cell.row.parts), study.label([cell.test_set]), *(_swept_value(cell, key) for key in keys)]
        for cell in study.cells
        if cell.choice.rivals
    ]
    return Table(["System", "Test set", *keys], rows) if rows else None


def caption(study: Study) -> list[str]:
    """Return the sentences that say what the table's figures are."""
    cells, roles = study.cells, study.points.roles
    measures = " or ".join(dict.fromkeys(heading(cell.whole.measure) for cell in cells))
    replicates = max(len(cell.choice.candidate.runs) for cell in cells)
    spread = f", as the mean ± standard deviation over {replicates} values of {', '.join(roles.replicates)}"
    lines = [f"{measures}{spread if replicates > 1 else ''}."]
    if tests := [cell.test for cell in cells if cell.test]:
        names = list(dict.fromkeys(test.baseline.name for test in tests))
        which = names[0] if len(names) == 1 else f"the nearest of {', '.join(names[:4])}" + ", ..." * (len(names) > 4)
        unit = "speakers" if all(test.by_speaker for test in tests) else "sentences"
        scope = ", so it holds for these speakers alone" if unit == "sentences" and cells[0].whole.speaker_count else ""
        lines.append(f"{MARK} differs from {which} at p < {LEVEL}, after Holm's correction within each test set.")
        lines.append(f"The paired test is over {unit}{scope}.")
    if any(cell.new.has_repeats for cell in cells):
        lines.append("It leaves out the test sentences that a training text holds.")
    tuned = ", ".join(roles.tuned)
    if any(cell.is_optimistic for cell in cells):
        lines.append(f"The test data chose {tuned}, so the {NAMES[cells[0].whole.measure]} is optimistic.")
    elif any(cell.choice.rivals for cell in cells):
        lines.append(f"Development data chose {tuned} for each cell.")
    return lines


def _amount_curves(study: Study, column: StudyColumn, y: str) -> Iterator[Curve]:
    for key in study.points.roles.axes:
        lines: dict[str, list[tuple[float, TrackStep]]] = {}
        for cell in column.cells:
            if (amount := dict(cell.row.values)[key]) not in ("null", ""):
                others = StudyRow(tuple(pair for pair in cell.row.values if pair[0] != key), cell.row.system)
                low, high = cell.interval or (cell.whole.figure,) * 2
                step = TrackStep(0, 100 * cell.whole.figure, (100 * low, 100 * high))
                lines.setdefault(others.name, []).append((float(amount), step))
        if lines:
            name = f"wer_by_{key.rpartition('.')[2]}"
            yield curve(name, AXES[key], y, {line: sorted(steps) for line, steps in lines.items()})


def _column_curves(study: Study, column: StudyColumn) -> list[Curve]:
    if not column.cells or column.judge.measure not in ("wer", "cer"):
        return []
    y, first_axis = heading(column.judge.measure), len(study.points.roles.rows)
    amounts = column.cells[-1].row.values[first_axis:]
    cells = [cell for cell in column.cells if cell.row.values[first_axis:] == amounts][:_MOST_LINES]
    runs = {cell.row: [point.result.findings.systems for point, _ in cell.choice.candidate.runs] for cell in cells}
    tracks = {row.name: track(row.system, systems) for row, systems in runs.items()}
    starts = {cell.row.name: cell.row._replace(system=column.own_baseline(cell.choice)).name for cell in cells}
    return [*adaptation_curves(tracks, starts, y), *_amount_curves(study, column, y), *cost_curves(tracks, y)]


def study_curves(study: Study) -> list[dict[str, Any]]:
    """Return each test set's curves. Those of the second and later ones have its number in their names."""
    curves = []
    for place, column in enumerate(study.columns, 1):
        is_synthesised = any(cell.whole.is_synthesised for cell in column.cells)
        title = study.label([column.name]) + (", synthesised speech" if is_synthesised else "")
        for each in _column_curves(study, column):
            named = replace(each, name=each.name + (f"_{place}" if place > 1 else ""), title=title)
            curves.append(to_json(named) | {"labels": {line: study.label(line.split()) for line in each.lines}})
    return curves
