"""What a finished run prints: the answer, the warnings that could change it, and the table."""

from __future__ import annotations

import shlex
import shutil
import textwrap
from pathlib import Path

from asrlab.core.plurals import counted
from asrlab.results.answer import answer, other_warnings
from asrlab.results.stored import Result
from asrlab.results.tables import Table, systems_table


def shown(path: Path | str) -> str:
    return shlex.quote(str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path))


def _width() -> int:
    """Return the terminal's width. A pipe has no limit, unless COLUMNS gives one."""
    return shutil.get_terminal_size((10_000, 0)).columns


def print_table(table: Table) -> None:
    print(table.within(_width()).text(), flush=True)


def print_outcome(result: Result) -> None:
    if lines := answer(result):
        lines += [f"Warning: {message}" for message in result.data.get("warnings", ())]
        print("", *(textwrap.fill(line, _width(), break_long_words=False) for line in lines), "", sep="\n")
    print_table(systems_table(result.systems, result.data.get("show", ())))


def print_report_line(result: Result, label_width: int = 11) -> None:
    """Point to the report, which lists the warnings that were not printed."""
    count = len(other_warnings(result))
    notes = f", with {counted(count, 'notes')} on what was dropped or guessed" if count else ""
    print(f"{'Report:':{label_width}}{shown(result.folder / 'report.html')}{notes}")
