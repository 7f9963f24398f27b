"""Finding a logged run or sweep by its id or name, and getting its folder."""

from __future__ import annotations

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Any

from asrlab.core.errors import require
from asrlab.core.warnings import some
from asrlab.results.folder import find_result
from asrlab.results.stored import DEV_FOLDER, SWEEP_FILE
from asrlab.tracking.mlflow import DEV_ONLY_TAG, ID_TAG, NAME_TAG, OUT_TAG, SWEEP_TAG, WORKSPACE_TAG, Store


def _is_whole(run: Any) -> bool:
    """Return whether a run has its files. A sweep with a failed point ends as failed, and has them too."""
    return bool(run.info.status == "FINISHED" or (SWEEP_TAG in run.data.tags and run.info.status == "FAILED"))


def _named_run(store: Store, name: str | None) -> Any:
    """Return a run by its id, the start of its id, or its name. None stands for the latest that is no sweep."""
    runs = list(filter(_is_whole, store.runs("tags.`mlflow.source.name` = 'asrlab'")))
    if name is None:
        runs = [run for run in runs if ID_TAG in run.data.tags]
        require(runs, f"there is no run yet in {store.shown}. Check it, and --workspace.")
        return runs[0]
    named = [run for run in runs if name in (run.info.run_name, run.data.tags.get(NAME_TAG))]
    named = [run for run in runs if len(name) >= 6 and run.info.run_id.startswith(name)] or named
    require(named, f'"{name}" is neither a result folder nor a run in {store.shown}. Check it, and --workspace.')
    choices = [f"{run.info.run_id} ({time.ctime(run.info.start_time / 1000)}, {run.info.user_id})" for run in named]
    require(len(named) == 1, f'"{name}" fits several runs. Give the id of one: {some(choices, 10)}.')
    return named[0]


def _local_folder(store: Store, run: Any) -> Path | None:
    tags = run.data.tags
    if OUT_TAG not in tags:
        return None
    out = tags[OUT_TAG]
    # The folder may have moved together with the workspace.
    workspace = tags.get(WORKSPACE_TAG) or run.data.params.get("workspace", out)
    for folder in ((store.workspace.root / os.path.relpath(out, workspace)).resolve(), Path(out)):
        if ID_TAG in tags and (result := find_result(folder, tags[ID_TAG])):
            return result.folder
        with contextlib.suppress(OSError, ValueError, KeyError):
            if json.loads((folder / SWEEP_FILE).read_bytes())["mlflow_run_id"] == run.info.run_id:
                return folder
    return None


def _download_points(store: Store, parent: str, folder: Path) -> None:
    require((folder / SWEEP_FILE).exists(), f"the run {parent} holds no result. Give another.")
    for child in store.runs(f"tags.`mlflow.parentRunId` = '{parent}' and attributes.status = 'FINISHED'"):
        out = Path(child.data.tags[OUT_TAG])
        is_dev_only = DEV_ONLY_TAG in child.data.tags
        place = folder / DEV_FOLDER / out.name if is_dev_only else folder / out.name
        if not place.exists():  # the newest comes first
            store.download(child.info.run_id, place)


def find_run(store: Store, name: str | None, downloads: Path) -> Path:
    """Return the folder of a logged run or sweep: its own if that is still there, and otherwise a downloaded copy."""
    run = _named_run(store, name)
    if local := _local_folder(store, run):
        return local
    folder = downloads / run.info.run_id
    if not folder.exists():
        store.download(run.info.run_id, folder)
        if ID_TAG not in run.data.tags:
            _download_points(store, run.info.run_id, folder)
    return Path(folder)
