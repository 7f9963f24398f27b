"""asrlab table."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from asrlab.cli.outcome import print_study, shown
from asrlab.config.axes import single
from asrlab.config.checking import build
from asrlab.config.overrides import parsed
from asrlab.core.errors import require
from asrlab.execution.studies import run_folders, study_of
from asrlab.results.report import REPORT_FILE, is_report
from asrlab.results.study.files import write_study
from asrlab.results.study.points import StudyOptions
from asrlab.workspace.ledger import OwnedFolder


def table(options: Namespace) -> None:
    overrides = [word for word in options.overrides if word.startswith("sweep.") and not Path(word).exists()]
    names = [word for word in options.overrides if word not in overrides]
    require(names, "give at least one run or sweep.")
    given = {parsed(each).key_or_group.removeprefix("sweep."): parsed(each).value() for each in single(overrides)}
    checked = build(StudyOptions, dict(given), "sweep.")
    with run_folders(names, options.workspace, options.tracking_uri) as folders:
        study = study_of(folders, {name: getattr(checked, name) for name in given})
        print_study(study)
        if options.output:
            with OwnedFolder(options.output, "table", is_report).replacing("-o") as made:
                write_study(study, made, options.output.absolute())
            print(f"\nTables and plots: {shown(options.output)}\nReport: {shown(options.output / REPORT_FILE)}")
