"""Result tables, for the screen, CSV and LaTeX."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len

from asrlab.results.answer import Answer
from asrlab.results.flat_json import to_json
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.results.verdict import PairedTest
from asrlab.results.wording import NAMES, number, p_value, percent
from asrlab.scoring.significance import Comparison

_SPARE = (
    *(("Sub", "Del", "Ins"), ("Arcs", "Out arcs"), ("Well-formed %",), ("Train exact %",), ("Pooled",)),
    *(("Out states",), ("Adjusted",), ("Other text",), ("Effort",), ("Scoring s",), ("States",), ("Coverage %",)),
    *(("Weight", "Penalty"), ("Dev PPL",), ("New PPL",), ("By speakers",), ("Supervised",), ("95% interval",)),
    ("p",),
)


@dataclass(frozen=True)
class Table:
    """Cells are text. The first column names the row."""

    headings: list[str]
    rows: list[list[str]]

    def about(self, systems: Sequence[System]) -> Table:
        """Return the table with a first heading that says so if the systems' speech is synthesised."""
        if not any(system.synthesised for system in systems):
            return self
        return Table([f"{self.headings[0]} (synthesised)", *self.headings[1:]], self.rows)

    def with_column(self, heading: str, cells: Sequence[str]) -> Table:
        """Return the table with this column, in place of one with the same heading or else at the end."""
        place = self.headings.index(heading) if heading in self.headings else len(self.headings)
        rows = [[*row[:place], cell, *row[place + 1 :]] for row, cell in zip(self.rows, cells, strict=True)]
        return Table([*self.headings[:place], heading, *self.headings[place + 1 :]], rows)

    def without(self, headings: Sequence[str]) -> Table:
        kept = [i for i, heading in enumerate(self.headings) if heading not in headings]
        return Table([self.headings[i] for i in kept], [[row[i] for i in kept] for row in self.rows])

    def within(self, width: int) -> Table:
        """Drop the least needed columns until the table fits. The files have them all."""
        table = self
        for spare in _SPARE:
            if len(table.text().split("\n")[1]) <= width:
                break
            table = table.without(spare)
        return table

    def text(self) -> str:
        widths = [max(map(cell_len, column)) for column in zip(self.headings, *self.rows, strict=True)]

        def line(row: list[str]) -> str:
            gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

        return "\n".join([line(self.headings), "-" * (sum(widths) + 2 * len(widths) - 2), *map(line, self.rows)])

    def csv(self) -> str:
        buffer = io.StringIO()
        csv.writer(buffer).writerows([list(map(_inert, row)) for row in (self.headings, *self.rows)])
        return buffer.getvalue()

    def latex(self) -> str:
        heading, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (self.headings, *self.rows))
        start = r"\begin{tabular}{l" + "r" * (len(self.headings) - 1) + "}"
        return "\n".join([start, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])


def _inert(cell: str) -> str:
    """Return a cell for a CSV file.

    A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text.
    """
    is_number = re.fullmatch(r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?", cell)
    return f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") and not is_number else cell


def _escaped(cell: str) -> str:
    named = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
    named |= {"|": "textbar", "[": "lbrack"}
    return re.sub(r"[\\~^<>|\[&%$#_{}]", lambda m: f"\\{named[m[0]]}{{}}" if m[0] in named else f"\\{m[0]}", cell)


def _count(value: float) -> str:
    return str(round(value))


def _tenths(value: float) -> str:
    return f"{value:.1f}"


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "iteration": ("Iter", _count),
    "pooled": ("Pooled", lambda pooled: "yes" if pooled else ""),
    "cross_system": ("Supervised", lambda _: "cross-system"),
    "dev_perplexity": ("Dev PPL", _tenths),
    "perplexity": ("Perplexity", _tenths),
    "new_perplexity": ("New PPL", _tenths),
    "adjusted_perplexity": ("Adjusted", _tenths),
    "other_perplexity": ("Other text", _tenths),
    "lm_weight": ("Weight", "{:g}".format),
    "insertion_penalty": ("Penalty", "{:g}".format),
    "dev_wer": ("Dev %", percent),
    "wer": ("WER %", percent),
    "wer_interval": ("95% interval", lambda bounds: "-".join(map(percent, bounds or ()))),
    "speaker_interval": ("By speakers", lambda bounds: "-".join(map(percent, bounds))),
    "new_wer": ("New %", percent),
    "substitutions": ("Sub", _count),
    "deletions": ("Del", _count),
    "insertions": ("Ins", _count),
    "output_words": ("Words", _count),
    "changed_words": ("Changed", _count),
    "terms_found": ("Terms", lambda counts: _count(sum(counts.values()))),
    "term_recall": ("Recall %", percent),
    "term_precision": ("Precision %", percent),
    "cer": ("CER %", percent),
    "sentence_accuracy": ("Exact %", percent),
    "new_accuracy": ("New exact %", percent),
    "p_sentences": ("p exact", p_value),
    "token_error_rate": ("Token err %", percent),
    "answer_accuracy": ("Answers %", percent),
    "well_formed": ("Well-formed %", percent),
    "train_accuracy": ("Train exact %", percent),
    "speech_accuracy": ("From speech %", percent),
    "phrases": ("Phrases", _count),
    "coverage": ("Coverage %", percent),
    "new_coverage": ("New cov %", percent),
    "worth": ("Worth", _count),
    "states": ("States", _count),
    "arcs": ("Arcs", _count),
    "output_states": ("Out states", _count),
    "output_arcs": ("Out arcs", _count),
    "search_seconds": ("Search s", _tenths),
    "scoring_seconds": ("Scoring s", _tenths),
    "retry_seconds": ("Retry s", _tenths),
    "effort_per_frame": ("Effort", _count),
}
_OPTIONAL = ("cer", "sentence_accuracy", "search_seconds")


def _figures(system: System) -> dict[str, Any]:
    """Return a system's figures by name, and where test sentences repeat a training text, those on the others."""
    figures: dict[str, Any] = to_json(system)
    for name in ("wer", "perplexity", "accuracy", "coverage"):
        repeats = figures.get(f"{name}_repeats")
        if repeats and (repeats["near"] or (name == "wer" and repeats["without_near"] != figures[name])):
            figures[f"new_{name}"] = repeats["without_near"]
    return figures


def systems_table(systems: Sequence[System], show: Sequence[str] = (), in_characters: bool = False) -> Table:
    """Return a table of the measures that any system has. `show` names those that are left out unless asked for."""
    figures = list(map(_figures, systems))
    keys = [key for key in _COLUMNS if any(each.get(key) is not None for each in figures)]
    keys = [key for key in keys if key not in _OPTIONAL or key in show]
    if not any(system.iteration for system in systems) and "iteration" in keys:
        keys.remove("iteration")
    rows = [
        [each["name"], *("" if each.get(key) is None else _COLUMNS[key][1](each[key]) for key in keys)]
        for each in figures
    ]
    headings = [_COLUMNS["cer" if key == "wer" and in_characters else key][0] for key in keys]
    return Table(["System", *headings], rows).about(systems)


def _with_p_values(table: Table, tests: Sequence[PairedTest | None]) -> Table:
    table = table.with_column("Gain %", [percent(test.gain) if test else "" for test in tests])
    table = table.with_column("p", [p_value(test.p) if test else "" for test in tests])
    corrected = [p_value(test.p_corrected) if test and test.comparisons > 1 else "" for test in tests]
    return table.with_column("p Holm", corrected) if any(corrected) else table


def result_table(result: Result, answer: Answer | None, systems: Sequence[System] | None = None) -> Table:
    """Return a run's table. The gain and the p-values are the verdict's, against the system that `vs` names."""
    systems = result.findings.systems if systems is None else systems
    table = systems_table(systems, result.findings.show or (), result.scoring.characters)
    tests = [answer.row_test(system) if answer else None for system in systems]
    if not any(tests):
        return table
    return _with_p_values(table.with_column("vs", [test.baseline.name if test else "" for test in tests]), tests)


def tests_table(tests: Sequence[PairedTest], by_utterance: Sequence[Comparison | None]) -> Table:
    """Return paired tests in full, each beside the tests over all utterances that NIST's tools give."""
    measure = tests[0].system.evidence.measure
    rows = []
    for test in tests:
        interval = None if measure == "perplexity" else test.difference_interval
        bounds = map(percent, interval) if interval else ("", "")
        rows.append([test.system.name, test.baseline.name, number(measure, test.difference), *bounds])
    first = "System (synthesised)" if tests[0].system.evidence.is_synthesised else "System"
    name = NAMES[measure]
    table = _with_p_values(Table([first, "vs", f"{name[0].upper()}{name[1:]} change", "Low", "High"], rows), tests)
    if not any(by_utterance):
        return table
    table = table.with_column("p boot", [p_value(each.p_bootstrap) if each else "" for each in by_utterance])
    return table.with_column("p pairs", [p_value(each.p_matched_pairs) if each else "" for each in by_utterance])
