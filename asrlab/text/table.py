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

_LINES_ABOVE_HEADER = 20
_QUOTED = re.compile(r'"(?:[^"]|"")*"')

Row = tuple[int, dict[str, str]]
"""A line number, and the cells by column name."""


def _is_quoted(lines: Sequence[str]) -> bool:
    """Return whether a table uses quoting.

    Tab-separated files are often written with no quoting at all, so that a quote is just a character.

    A program that does quote never leaves a lone one, and quotes either all text or only cells that need it.
    """
    rows = [[cell.strip() for cell in line.split("\t")] for line in lines if '"' in line]
    cells = [cell for row in rows for cell in row if '"' in cell]
    if not all(map(_QUOTED.fullmatch, cells)):
        return False
    bare = ([cell for cell in row if '"' not in cell and re.search(r"[^\d.\s]", cell)] for row in rows)
    return any('"' in cell[1:-1] or "," in cell for cell in cells) or not all(bare)


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line, counted from 0, and its cells. A row that cannot be split is one cell."""
    plain = delimiter == "\t" and not _is_quoted(lines)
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


class ParsedTable(NamedTuple):
    rows: list[Row]
    unused: list[str]  # headings that mean no known column
    headings: Sequence[str] = ()  # all, as they are written


def _spelt(heading: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", heading).lower().strip().strip('"').split())


def _refuse_doubles(origin: str, names: Sequence[str]) -> None:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f'{origin}: two columns both mean "{twice[0]}". Remove one.')


@dataclass(frozen=True)
class Columns:
    spellings: Mapping[str, str]  # for each column, the headings that mean it, between spaces
    needed: tuple[str, ...]
    stand_ins: Mapping[str, str] = field(default_factory=dict)  # headings that mean it only where no other does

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

    def table(self, path: Path, lines: Sequence[str], problems: list[str]) -> ParsedTable | None:
        """Parse a table. Return None when no header names the needed columns."""
        for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            for delimiter in "\t,;|":
                headings = [cell.strip(' "') for cell in line.rstrip(f'{delimiter} "').split(delimiter)]
                names = self.names(headings)
                if set(self.needed) <= set(names):
                    _refuse_doubles(f"{path}:{index + 1}", names)
                    rows = list(self._body(path, lines, index + 1, delimiter, names, problems))
                    return ParsedTable(
                        rows, [h for h, name in zip(headings, names, strict=True) if h and not name], headings
                    )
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
            row: dict[str, str] = {}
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
        return ParsedTable(rows, list(unused))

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
            elif self.names(row[:width]) != names:
                yield number, dict(zip(names, row, strict=False))
