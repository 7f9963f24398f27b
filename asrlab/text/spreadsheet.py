"""Spreadsheets, as the lines that saving one as CSV would give."""

from __future__ import annotations

import csv
import datetime
import io
from pathlib import Path

from asrlab.core.errors import InputError

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())


def _line(cells: list[object]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="").writerow(map(_text, cells))
    return buffer.getvalue()


def read_sheets(path: Path) -> dict[str, list[str]]:
    """Read one line for each row, by the sheet's name. A formula gives the value that was saved with it."""
    import python_calamine

    try:
        with python_calamine.CalamineWorkbook.from_path(path) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (python_calamine.CalamineError, OSError) as error:
        raise InputError(f"{path}: not a readable spreadsheet ({error}). Save it again, or as CSV.") from None
    return {name: [_line(list(row)) for row in rows] for name, rows in sheets.items() if rows}
