"""Tables with a header, as spreadsheets save them: any delimiter, any column order, perhaps a title above."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.core.errors import InputError
from asrlab.text.textfile import LONGEST_LINE

DELIMITERS = "\t,;|"
_LINES_ABOVE_HEADER = 20
_SAMPLE_LINES = 200
_QUOTE_INSIDE_CELL = re.compile(r'(^|\t)"[^"\t]+" +[^\s"]')  # "Stop" he said: no program quotes a cell like that

Cells = tuple[int, list[str]]
"""A row's first line, counted from 1, and its cells."""

Row = tuple[int, dict[str, str]]
"""A line number, and the cells by column name."""

csv.field_size_limit(LONGEST_LINE)


def _quote_character(lines: Sequence[str], delimiter: str) -> str | None:
    """Return the table's quote. Tab-separated files often have none, so that a quote is just a character."""
    with_quotes = [line for line in lines if '"' in line][:_SAMPLE_LINES]
    if delimiter != "\t" or not with_quotes:
        return '"'
    if any(_QUOTE_INSIDE_CELL.search(line) for line in with_quotes):
        return None
    import clevercsv

    dialect = clevercsv.Detector().detect("\n".join(with_quotes) + "\n", delimiters=[delimiter])
    return '"' if dialect and dialect.quotechar == '"' else None


def split_rows(lines: Sequence[str], delimiter: str, first_line: int = 1) -> Iterator[Cells]:
    """Yield each row that is not blank."""
    quote = _quote_character(lines, delimiter)
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    number = first_line
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield number, cells
        number = first_line + reader.line_num


class ParsedTable(NamedTuple):
    rows: list[Row]
    unused: list[str]  # headings that mean no known column
    headings: Sequence[str] = ()  # all, as they are written


def _spelt(heading: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", heading).lower().strip().strip('"').split())


def kept_name(heading: str) -> str:
    return f"column {_spelt(heading)}"


def _refuse_doubles(origin: str, names: Sequence[str]) -> None:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f'{origin}: two columns both mean "{twice[0]}". Remove one.')


@dataclass(frozen=True)
class Columns:
    spellings: Mapping[str, str]  # for each column, the headings that mean it, between spaces
    needed: tuple[str, ...]
    stand_ins: Mapping[str, str] = field(default_factory=dict)  # headings that mean it only where no other does
    kept: Sequence[str] = ()  # further headings, whose cells a row has under `kept_name`

    def names(self, headings: Sequence[str]) -> list[str]:
        """Return the column that each heading means, or an empty name."""
        spelt = [_spelt(heading) for heading in headings]
        names = [
            next((name for name, spellings in self.spellings.items() if s in spellings.split()), "") for s in spelt
        ]
        for name, spellings in self.stand_ins.items():
            present = next((s for s in spellings.split() if s in spelt and not names[spelt.index(s)]), None)
            if present and name not in names:
                names[spelt.index(present)] = name
        return names

    def _kept_cells(self, cells: Iterable[tuple[str, Any]]) -> dict[str, str]:
        kept = set(map(kept_name, self.kept))
        return {kept_name(heading): str(cell).strip() for heading, cell in cells if kept and kept_name(heading) in kept}

    def _not_kept(self, headings: Iterable[str]) -> list[str]:
        return [heading for heading in headings if kept_name(heading) not in map(kept_name, self.kept)]

    def _is_header(self, cells: Sequence[str]) -> bool:
        return set(self.needed) <= set(self.names(cells))

    def table(self, path: Path, lines: Sequence[str], problems: list[str]) -> ParsedTable | None:
        """Parse a table. Return None when no header names the needed columns."""
        for number, line in enumerate(lines[:_LINES_ABOVE_HEADER], 1):
            for delimiter in DELIMITERS:
                headings = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if self._is_header(headings):
                    body = split_rows(lines[number:], delimiter, number + 1)
                    return self._parsed(path, (number, headings), body, delimiter, problems)
        return None

    def of_cells(self, path: Path, rows: Sequence[Cells], problems: list[str]) -> ParsedTable | None:
        """Parse a spreadsheet's rows. Return None when no header names the needed columns."""
        for place, header in enumerate(rows[:_LINES_ABOVE_HEADER], 1):
            if self._is_header(header[1]):
                return self._parsed(path, header, rows[place:], "\t", problems)
        return None

    def json_table(self, path: Path, lines: Sequence[str], problems: list[str]) -> ParsedTable:
        """Parse one object a line. A null, or the NaN that pandas writes for one, is an absent cell."""
        objects = []
        for number, line in enumerate(lines, 1):
            try:
                objects.append((number, dict(json.loads(line or "{}", parse_constant=lambda _: None).items())))
            except (ValueError, AttributeError, RecursionError):
                if line.strip():
                    problems.append(f"{path}:{number}: not a JSON object. Put one object on each line.")
        return self.of_objects(path, objects, problems)

    def of_objects(
        self, path: Path, objects: Iterable[tuple[int, Mapping[str, Any]]], problems: list[str]
    ) -> ParsedTable:
        rows: list[Row] = []
        unused: dict[str, None] = {}
        for number, fields in objects:
            cells = {key: value for key, value in fields.items() if value is not None}
            row = self._kept_cells(cells.items())
            for (key, value), name in zip(cells.items(), self.names(list(cells)), strict=True):
                if name == "text" and isinstance(value, list) and all(isinstance(word, str) for word in value):
                    value = " ".join(value)
                if not name:
                    unused[key] = None
                elif isinstance(value, list | dict):
                    problems.append(f'{path}:{number}: "{key}" holds a list or an object. Give one value.')
                elif row.setdefault(name, str(value).strip()) != str(value).strip():
                    problems.append(f'{path}:{number}: two keys both mean "{name}", and differ. Remove one.')
            if fields:
                rows.append((number, row))
        return ParsedTable(rows, self._not_kept(unused))

    def _parsed(
        self, path: Path, header: Cells, body: Iterable[Cells], delimiter: str, problems: list[str]
    ) -> ParsedTable:
        headings = [heading.strip() for heading in header[1]]
        while not headings[-1]:
            headings.pop()
        names = self.names(headings)
        _refuse_doubles(f"{path}:{header[0]}", names)
        width = len(names)
        least = max(map(names.index, self.needed)) + 1
        rows = []
        for number, cells in body:
            if any(cells[width:]) or len(cells) < least:
                problems.append(
                    f"{path}:{number}: the header has {width} fields, and this row {len(cells)}. "
                    f"Put quotes around a text that holds {delimiter!r}, or add the missing field."
                )
            elif any(line.count(delimiter) >= least - 1 for cell in cells for line in cell.split("\n")[1:]):
                problems.append(f"{path}:{number}: a quote is never closed, and swallows the next rows. Close it.")
            elif self.names(cells[:width]) != names:
                kept = self._kept_cells(zip(headings, cells, strict=False))
                rows.append((number, dict(zip(names, cells, strict=False)) | kept))
        unused = [heading for heading, name in zip(headings, names, strict=True) if heading and not name]
        return ParsedTable(rows, self._not_kept(unused), headings)
