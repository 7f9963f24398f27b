"""What a finished run prints: the answer, the table, and where to find more."""

from __future__ import annotations

import shlex
import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from asrlab.config.schema import Config
from asrlab.core.credentials import masked_uri
from asrlab.core.errors import RunError
from asrlab.core.warnings import counted
from asrlab.results.answer import Answer
from asrlab.results.stored import Result
from asrlab.results.study import views
from asrlab.results.study.cells import Study
from asrlab.results.table_formats import Table
from asrlab.results.tables import result_table
from asrlab.results.wording import fault_message


def shown(path: Path | str) -> str:
    return shlex.quote(str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path))


def _width() -> int:
    """Return the terminal's width. A pipe has no limit, unless COLUMNS gives one."""
    return shutil.get_terminal_size((10_000, 0)).columns


def _paragraphs(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, _width(), break_long_words=False) for line in lines)


def print_table(table: Table) -> None:
    print(table.within(_width()).text(), flush=True)


def print_outcome(result: Result) -> None:
    if answer := Answer.of(result):
        warnings = result.record.warnings
        reminder = [f"Read it with the {counted(warnings, 'warning')} that the run printed."] if warnings else []
        print("", _paragraphs([*answer.sentences(), *reminder]), "", sep="\n")
    print_table(result_table(result, answer))


def print_study(study: Study) -> None:
    if study.cells:
        print(views.grid(study).within(_width()).text(), "", _paragraphs([" ".join(views.caption(study))]), sep="\n")


def print_where_to_look(config: Config, folder: Path, links: Sequence[str]) -> None:
    print(f"\nResults:   {shown(folder)}")
    if links:
        print(f"Dashboard: {links[0]}\nAll runs:  {links[1]}")
    elif config.tracking.enabled:
        workspace = shown(config.settings.workspace)
        program = "asrlab" if shutil.which("asrlab") else shown(Path(sys.executable).with_name("asrlab"))
        command = f"{program} ui" + (f" --workspace {workspace}" if workspace != "workspace" else "")
        print(f"Dashboard: {masked_uri(config.tracking.uri or command)}")


def print_report_line(result: Result, label_width: int = 11) -> None:
    """Point to the report, which lists the warnings that were not printed."""
    count = len(result.routine_notes)
    notes = f", with {counted(count, 'note')} on what was dropped or guessed" if count else ""
    print(f"{'Report:':{label_width}}{shown(result.folder / 'report.html')}{notes}")


def require_no_faults(result: Result) -> None:
    """End a command whose result a crash or a hang has shaped."""
    if faults := result.record.faults:
        raise RunError(fault_message(faults))
