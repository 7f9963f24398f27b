"""The study of any runs and sweeps, from their folders or from MLflow, as files and as data frames."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asrlab.core.errors import InputError, RunError, require, require_choice
from asrlab.execution.runner import open_store
from asrlab.execution.sweeps.folder import finished_points
from asrlab.execution.sweeps.sweep import planned_sweep
from asrlab.results.stored import RESULT_FILE, SWEEP_FILE, UTTERANCES_FILE, WORDS_FILE, Result
from asrlab.results.study import views
from asrlab.results.study.cells import Study
from asrlab.results.study.loose_runs import loose_points
from asrlab.results.study.points import Points, StudyOptions
from asrlab.tracking.database import DATABASE_FILE
from asrlab.tracking.finding import find_run
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace
from asrlab.workspace.plugins import use_config_dirs

if TYPE_CHECKING:
    from pandas import DataFrame

_LONG_TABLES = {"utterances": UTTERANCES_FILE, "words": WORDS_FILE}
_TEXT_COLUMNS = ("system", "id", "speaker", "reference", "hypothesis")


def is_sweep(folder: Path) -> bool:
    return (folder / SWEEP_FILE).exists()


@contextlib.contextmanager
def run_folders(names: Sequence[str | None], workspace: Path, uri: str | None) -> Iterator[list[Path]]:
    """Yield the folder of each run or sweep. One that is given by its MLflow id or name may have to be downloaded."""
    with tempfile.TemporaryDirectory() as downloads:
        folders, store = [], None
        for name in names:
            if name and Path(name).exists():
                folders.append(Path(name))
                continue
            if uri is None and not (workspace / DATABASE_FILE).exists():
                what = f'"{name}" is not a result folder, and ' if name else ""
                raise InputError(f"{what}{workspace} holds no logged run. Check the path, or give --workspace.")
            store = store or Store(Workspace(workspace), uri)
            folders.append(find_run(store, name, Path(downloads)))
        yield folders


def read_run(folder: Path) -> Result:
    """Read a result folder, or the result within the output of `transcribe`."""
    is_of_transcribe = (folder / "result" / RESULT_FILE).exists() and not (folder / RESULT_FILE).exists()
    return Result.read(folder / "result" if is_of_transcribe else folder)


def study_of(folders: Sequence[Path], given: Mapping[str, Any]) -> Study:
    """Return the study of some runs and sweeps. `given` has options of `StudyOptions`, which replace a sweep's own."""
    sweeps = [finished_points(folder) for folder in folders if is_sweep(folder)]
    options = replace(sweeps[0].options if len(folders) == 1 and sweeps else StudyOptions(), **given)
    if len(folders) == 1 and sweeps:
        (points,) = sweeps
        if given.keys() & {"columns", "rows", "replicates"}:
            points = Points.of(points.outcomes, options, defaults=points.defaults, title=points.title)
        points = replace(points, options=options)
    else:
        results = [point.result for sweep in sweeps for point in sweep.outcomes]
        results += [read_run(folder) for folder in folders if not is_sweep(folder)]
        swept = {key for sweep in sweeps for key in sweep.roles.tuned}
        points = loose_points(list({result.record.id: result for result in results}.values()), options, swept)
    study = Study(points)
    require(study.cells, "no run has figures on test data. Give runs that have references, or finish the sweep.")
    study.require_known_baseline()
    return study


def _long_table(study: Study, name: str) -> DataFrame:
    import pandas

    frames = []
    for column in study.columns:
        for point in (point for point in column.outcomes if point.is_tested):
            require(name in point.result.record.files, f"{point.result.folder}: has no {name}. Run it again.")
            texts = dict.fromkeys(_TEXT_COLUMNS, str)  # "null" and "007" are words
            frame = pandas.read_csv(point.result.file(name), dtype=texts, keep_default_na=False, na_values=[""])
            frames.append(frame.assign(test_set=column.name, point=point.name, **point.values))
    return pandas.concat(frames, ignore_index=True)


def _data_frame(study: Study, table: str) -> DataFrame:
    import pandas

    if table in _LONG_TABLES:
        frame = _long_table(study, _LONG_TABLES[table])
    else:
        frame = pandas.DataFrame(views.cell_records(study) if table == "cells" else views.point_records(study))
    for name in {*study.points.roles.keys, *views.CELL_COLUMNS[2:]} & set(frame.columns):
        with contextlib.suppress(ValueError):
            frame[name] = pandas.to_numeric(frame[name])
    return frame


def load_study(
    *runs: str | Path,
    table: str = "cells",
    workspace: str | Path = "workspace",
    tracking_uri: str | None = None,
    **options: Any,
) -> DataFrame:
    """Return what `asrlab table RUN...` makes as a data frame. `options` are those of `sweep`, such as `baseline`."""
    require_choice("table", table, ("cells", "points", *_LONG_TABLES))
    names = [str(name) for run in runs for name in (run if isinstance(run, list | tuple) else [run])]
    require(names, "load_study needs at least one run or sweep.")
    with run_folders(names, Path(workspace), tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or None) as folders:
        return _data_frame(study_of(folders, options), table)


def run_sweep(recipe: str, *overrides: str, config_dirs: Sequence[Path | str] = ()) -> DataFrame:
    """Run a sweep as `asrlab run -m` does. Returns its table, whose `attrs["folder"]` is the sweep's folder."""
    sweep = planned_sweep([f"recipe={recipe}", *overrides], use_config_dirs(config_dirs), is_asked_for=True)
    assert sweep is not None
    ending = sweep.run(open_store(sweep.first))
    if ending.problems:
        raise RunError(ending.problems)
    frame = _data_frame(ending.summary.study, "cells")
    frame.attrs["folder"] = sweep.folder
    return frame
