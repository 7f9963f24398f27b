"""The files of a study: its table in each format, its plots and its report."""

from __future__ import annotations

import os
import urllib.parse
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.files import write_text
from asrlab.results import plots
from asrlab.results.report import REPORT_FILE, write_page
from asrlab.results.study import views
from asrlab.results.study.cells import Study
from asrlab.results.study.ranking import Ranking, summary_csv, summary_curves, summary_table
from asrlab.results.table_formats import records_csv

TABLE_FILES = ("table.csv", "table.md", "table.tex", "points.csv", REPORT_FILE)
SUMMARY_FILES = tuple(f"summary.{kind}" for kind in ("csv", "tex", "svg", "png", "pdf"))
_MOST_RANKED = 200


def write_study(study: Study, made: Path, final: Path, rankings: Sequence[Ranking] = ()) -> None:
    """Write into `made` the files that will lie in `final`. A sweep also has its `rankings`."""
    caption = views.caption(study) if study.cells else []
    pictures = plots.pictures_of([*views.study_curves(study), *summary_curves(rankings)])
    plots.write_pictures(pictures, made)
    write_text(made / "table.csv", records_csv(views.cell_records(study), views.CELL_COLUMNS))
    write_text(made / "points.csv", records_csv(views.point_records(study), ("test_set", "point")))
    write_text(made / "table.md", views.grid(study).markdown() + "\n" + " ".join(caption).replace("<", "\\<") + "\n")
    write_text(made / "table.tex", views.grid(study, is_short=True).latex(caption))
    summary = summary_table(rankings)
    if rankings:
        write_text(made / "summary.csv", summary_csv(summary))
        write_text(made / "summary.tex", summary.latex())
    tested = {point.name: point.result for point in study.points.outcomes if point.is_tested}
    warnings = dict.fromkeys(message for result in tested.values() for message in result.record.warnings)
    pages = {name: result.folder.absolute() / REPORT_FILE for name, result in tested.items()}
    write_page(
        "study.html.j2",
        made / REPORT_FILE,
        title=study.points.title,
        table=views.grid(study),
        caption=caption,
        choices=views.choices_table(study),
        pictures=pictures,
        verdicts=[ranking.sentences() for ranking in rankings],
        summary=summary.top(_MOST_RANKED),
        warnings=list(warnings)[:_MOST_RANKED],
        links={name: urllib.parse.quote(os.fsencode(os.path.relpath(page, final))) for name, page in pages.items()},
    )
