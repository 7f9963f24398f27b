"""A table, and how it is written: as text, Markdown and LaTeX for readers, and as CSV for programs."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from rich.cells import cell_len

_SPARE = (
    *(("Sub", "Del", "Ins"), ("Arcs", "Out arcs"), ("Well-formed %",), ("Train exact %",), ("Pooled",)),
    *(("Out states",), ("Adjusted",), ("Other text",), ("Effort",), ("Scoring s",), ("States",), ("Coverage %",)),
    *(("Weight", "Penalty"), ("Dev PPL",), ("New PPL",), ("By speakers",), ("Supervised",), ("95% interval",)),
    *(("CPU s",), ("p",)),
)
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?")
_LATEX_NAMES = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar", "[": "lbrack"}
_LATEX_NAMES |= {"<": "textless", ">": "textgreater", "±": "textpm", "†": "textsuperscript\\textdagger"}


class Shown(str):
    """A cell as a reader sees it, with the unrounded values that a CSV file has in its place, by column."""

    values: Mapping[str, Any]

    def __new__(cls, text: str, values: Mapping[str, Any]) -> Self:
        cell = super().__new__(cls, text)
        cell.values = values
        return cell


def inert(cell: Any) -> Any:
    """Return a cell for a CSV file. A spreadsheet would run text that starts like a formula, so it gets a quote."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(inert, row) for row in rows)
    return buffer.getvalue()


def records_csv(records: Sequence[Mapping[str, Any]], first_columns: Iterable[str] = ()) -> str:
    """Return records as CSV, with a column for each name that any of them has."""
    columns = list(dict.fromkeys([*first_columns, *(name for record in records for name in record)]))
    return csv_text([columns, *([record.get(name) for name in columns] for record in records)])


def _for_latex(cell: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        return f"\\{_LATEX_NAMES[match[0]]}{{}}" if match[0] in _LATEX_NAMES else f"\\{match[0]}"

    return re.sub(r"^\*", "{*}", re.sub(r"[\\~^<>|\[±†&%$#_{}]", escaped, cell))


def _for_markdown(cell: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.split()))


@dataclass(frozen=True)
class Table:
    """Cells are text. The first column names the row."""

    headings: list[str]
    rows: list[list[str]]

    def marked(self, is_synthesised: bool) -> Table:
        """Return the table with a first heading that says so if the speech is synthesised."""
        if not is_synthesised:
            return self
        name = self.headings[0].lower()
        rows = [[Shown(row[0], {name: row[0], "synthesised": True}), *row[1:]] for row in self.rows]
        return Table([f"{self.headings[0]} (synthesised)", *self.headings[1:]], rows)

    def with_column(self, heading: str, cells: Sequence[str]) -> Table:
        """Return the table with this column, in place of one with the same heading or else at the end."""
        place = self.headings.index(heading) if heading in self.headings else len(self.headings)
        rows = [[*row[:place], cell, *row[place + 1 :]] for row, cell in zip(self.rows, cells, strict=True)]
        return Table([*self.headings[:place], heading, *self.headings[place + 1 :]], rows)

    def without(self, headings: Sequence[str]) -> Table:
        kept = [i for i, heading in enumerate(self.headings) if heading not in headings]
        return Table([self.headings[i] for i in kept], [[row[i] for i in kept] for row in self.rows])

    def top(self, count: int) -> Table:
        return Table(self.headings, self.rows[:count])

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

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as data. A column of plain text is named by its heading, in lower case."""
        records: list[dict[str, Any]] = [{} for _ in self.rows]
        for heading, *cells in zip(self.headings, *self.rows, strict=True):
            values = [cell.values if isinstance(cell, Shown) else {} for cell in cells]
            names = dict.fromkeys(name for each in values for name in each)
            for record, cell, each in zip(records, cells, values, strict=True):
                record.update({name: each.get(name) for name in names} if names else {heading.lower(): cell})
        return records

    def csv(self) -> str:
        return records_csv(self.records(), () if self.rows else map(str.lower, self.headings))

    def markdown(self) -> str:
        heading, *rows = (" | ".join(map(_for_markdown, row)) for row in (self.headings, *self.rows))
        return "".join(f"| {line} |\n" for line in (heading, ":--" + " | --:" * (len(self.headings) - 1), *rows))

    def latex(self, comments: Sequence[str] = ()) -> str:
        """Return a tabular for the booktabs package, below any comments."""
        heading, *rows = (" & ".join(map(_for_latex, row)) + r" \\" for row in (self.headings, *self.rows))
        start = r"\begin{tabular}{l" + "r" * (len(self.headings) - 1) + "}"
        above = [f"% {' '.join(line.split())}" for line in (r"Needs \usepackage{booktabs}.", *comments)]
        lines = [*above, start, r"\toprule", heading, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
        return "".join(f"{line}\n" for line in lines)
