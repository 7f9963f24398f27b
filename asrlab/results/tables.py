"""Result tables, for the screen, CSV and LaTeX."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len

from asrlab.results.stored import StoredSystem, label

_SPARE = (
    *(("p pairs",), ("Sub", "Del", "Ins"), ("Arcs", "Out arcs"), ("Well-formed %",), ("Train exact %",), ("Pooled",)),
    *(("Out states",), ("Adjusted",), ("Other text",), ("Effort",), ("Scoring s",), ("States",), ("Coverage %",)),
    *(("Weight", "Penalty"), ("Dev PPL",), ("New PPL",), ("By speakers",), ("Supervised",), ("95% interval",)),
)


@dataclass(frozen=True)
class Table:
    """Cells are text. The first column names the row."""

    headings: list[str]
    rows: list[list[str]]

    def about(self, systems: Sequence[StoredSystem]) -> Table:
        """Return the table with a first heading that says so if the systems' speech is synthesised."""
        if not any(system.get("synthesised") for system in systems):
            return self
        return Table([f"{self.headings[0]} (synthesised)", *self.headings[1:]], self.rows)

    def within(self, width: int) -> Table:
        """Drop the least needed columns until the table fits. The files have them all."""
        table = self
        for spare in _SPARE:
            if len(table.text().split("\n")[1]) <= width:
                break
            kept = [i for i, heading in enumerate(table.headings) if heading not in spare]
            table = Table([table.headings[i] for i in kept], [[row[i] for i in kept] for row in table.rows])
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


def percent(rate: float) -> str:
    return f"{100 * rate:.1f}"


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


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


def _with_new_sentences(system: StoredSystem) -> StoredSystem:
    """Return the system with its figures on the sentences that repeat nothing, where there are repeats."""
    repeats = {name: system.get(f"{name}_repeats") for name in ("wer", "perplexity", "accuracy", "coverage")}
    return {
        **system,
        **{f"new_{name}": figure["without_near"] for name, figure in repeats.items() if figure and figure["near"]},
    }


def systems_table(systems: Sequence[StoredSystem], show: Sequence[str] = ()) -> Table:
    """Return a table of the measures that any system has.

    The gain and p-values are against the system that `vs` names.
    """
    systems = list(map(_with_new_sentences, systems))
    keys = [
        key
        for key in _COLUMNS
        if any(system.get(key) is not None for system in systems) and (key not in _OPTIONAL or key in show)
    ]
    if not any(system.get("iteration") for system in systems) and "iteration" in keys:
        keys.remove("iteration")
    tested = any(system.get("comparisons") for system in systems)
    rows = []
    for system in systems:
        row = [str(system["name"]), *("" if system.get(key) is None else _COLUMNS[key][1](system[key]) for key in keys)]
        tests = [
            [
                test["against"],
                percent(test["relative_gain"]),
                p_value(test["p_bootstrap"]),
                p_value(test["p_matched_pairs"]),
            ]
            for test in system.get("comparisons", [])
        ]
        rows.append(row + (tests[0] if tests else [""] * 4 * tested))
    headings = ["System", *(_COLUMNS[key][0] for key in keys)]
    if tested:
        headings += ["vs", "Gain %", "p boot", "p pairs"]
    return Table(headings, rows).about(systems)


def comparisons_table(systems: Sequence[StoredSystem]) -> Table:
    rows = [
        [
            *(label(system), test["against"], percent(test["difference"]), " to ".join(map(percent, test["interval"]))),
            *(percent(test["relative_gain"]), p_value(test["p_bootstrap"]), p_value(test["p_matched_pairs"])),
            " to ".join(map(percent, test.get("speaker_interval", ()))),
        ]
        for system in systems
        for test in system.get("comparisons", [])
    ]
    headings = ["System", "vs", "WER change", "95% interval", "Gain %", "p boot", "p pairs", "By speakers"]
    width = len(headings) if any(row[-1] for row in rows) else -1
    return Table(headings[:width], [row[:width] for row in rows]).about(systems)
