"""Tables with a header, as spreadsheets save them: any delimiter, any column order, perhaps a title above."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.errors import InputError

_LINES_ABOVE_HEADER = 20
_QUOTED = re.compile(r'"(?:[^"]|"")*"')

Row = tuple[int, dict[str, str]]
"""A line number, and the cells by column name."""


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, counted from 0, and its cells. A row that cannot be split is one cell."""
    # Tab-separated files are often written with no quoting at all, so that a lone quote is just a character.
    plain = delimiter == "\t" and not any(
        _QUOTED.fullmatch(cell.strip()) for line in lines for cell in line.split("\t")
    )
    reader = csv.reader(
        io.StringIO("\n".join(lines)), delimiter=delimiter, quotechar=None if plain else '"', skipinitialspace=True
    )
    start = 0
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield start, cells
            start = reader.line_num
    except csv.Error:
        yield start, [lines[start]]


@dataclass(frozen=True)
class Columns:
    spellings: Mapping[str, str]  # for each column, the headings that mean it, between spaces
    needed: tuple[str, ...]

    def name(self, heading: str) -> str:
        spelt = "_".join(unicodedata.normalize("NFKC", heading).lower().strip().strip('"').split())
        return next((name for name, spellings in self.spellings.items() if spelt in spellings.split()), "")

    def rows(self, path: Path, lines: Sequence[str], problems: list[str]) -> list[Row] | None:
        """None when no header names the needed columns."""
        for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            for delimiter in "\t,;|":
                names = [self.name(cell) for cell in line.rstrip(f'{delimiter} "').split(delimiter)]
                if set(self.needed) <= set(names):
                    if twice := [name for name in names if name and names.count(name) > 1]:
                        raise InputError(f'{path}:{index + 1}: two columns both mean "{twice[0]}". Remove one.')
                    return list(self._body(path, lines, index + 1, delimiter, names, problems))
        return None

    def _body(
        self, path: Path, lines: Sequence[str], first: int, delimiter: str, names: list[str], problems: list[str]
    ) -> Iterator[Row]:
        width, least = len(names), max(map(names.index, self.needed)) + 1
        for index, row in split_rows(lines[first:], delimiter):
            number = first + index + 1
            if any(row[width:]) or len(row) < least:
                problems.append(
                    f"{path}:{number}: has {len(row)} fields, but the header has {width}. "
                    f"Put quotes around a text that holds {delimiter!r}, or add the missing field."
                )
            elif any(line.count(delimiter) >= least - 1 for cell in row for line in cell.split("\n")[1:]):
                problems.append(f"{path}:{number}: a quote is never closed, and swallows the next rows. Close it.")
            elif list(map(self.name, row[:width])) != names:
                yield number, dict(zip(names, row, strict=False))
