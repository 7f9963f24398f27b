"""What a finished run prints: the answer, the warnings that could change it, and the table."""

from __future__ import annotations

import shlex
import shutil
import textwrap
from pathlib import Path

from asrlab.core.errors import RunError
from asrlab.core.warnings import counted
from asrlab.results.answer import Answer
from asrlab.results.stored import Result
from asrlab.results.tables import Table, result_table
from asrlab.results.wording import fault_message


def shown(path: Path | str) -> str:
    return shlex.quote(str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path))


def _width() -> int:
    """Return the terminal's width. A pipe has no limit, unless COLUMNS gives one."""
    return shutil.get_terminal_size((10_000, 0)).columns


def print_table(table: Table) -> None:
    print(table.within(_width()).text(), flush=True)


def print_outcome(result: Result) -> None:
    if answer := Answer.of(result):
        lines = [*answer.sentences(), *(f"Warning: {message}" for message in result.record.warnings)]
        print("", *(textwrap.fill(line, _width(), break_long_words=False) for line in lines), "", sep="\n")
    print_table(result_table(result, answer))


def print_report_line(result: Result, label_width: int = 11) -> None:
    """Point to the report, which lists the warnings that were not printed."""
    count = len(result.routine_notes)
    notes = f", with {counted(count, 'note')} on what was dropped or guessed" if count else ""
    print(f"{'Report:':{label_width}}{shown(result.folder / 'report.html')}{notes}")


def require_no_faults(result: Result) -> None:
    """End a command whose result a crash or a hang has shaped."""
    if faults := result.record.faults:
        raise RunError(fault_message(faults))
