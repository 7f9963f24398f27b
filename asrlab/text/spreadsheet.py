"""Spreadsheets, as rows of text."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.text.table import Cells

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())


def _rows(sheet: Sequence[Sequence[object]]) -> list[Cells]:
    rows = ((number, list(map(_text, cells))) for number, cells in enumerate(sheet, 1))
    return [(number, cells) for number, cells in rows if any(cells)]


def read_sheets(path: Path) -> dict[str, list[Cells]]:
    """Read the rows that are not blank, by the sheet's name. A formula gives the value that was saved with it."""
    import python_calamine

    try:
        with python_calamine.CalamineWorkbook.from_path(path) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (python_calamine.CalamineError, OSError) as error:
        raise InputError(f"{path}: not a readable spreadsheet ({error}). Save it again, or as CSV.") from None
    return {name: _rows(rows) for name, rows in sheets.items() if rows}
