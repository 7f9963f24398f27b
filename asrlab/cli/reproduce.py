"""asrlab reproduce."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from asrlab.cli.outcome import print_study, print_where_to_look
from asrlab.cli.run import run_once
from asrlab.config.recipes import stored_config
from asrlab.config.schema import Config
from asrlab.config.stored import lacking_credentials
from asrlab.core.errors import require
from asrlab.core.progress import say
from asrlab.core.warnings import some
from asrlab.execution.inputs import INPUTS_FILE, changed_files
from asrlab.execution.restoring import RESTORED_FOLDER, Moves, Restorer
from asrlab.execution.runner import execute, open_store
from asrlab.execution.studies import is_sweep, read_run, run_folders
from asrlab.execution.sweeps.folder import finished_points, log_sweep, stored_sweep, write_record, write_summary
from asrlab.results.differences import differences
from asrlab.results.stored import DEV_FOLDER, Result, file_name
from asrlab.workspace.cache import Workspace


def _difference(kind: str, key: str, old: Mapping[str, str], new: Mapping[str, str], width: int | None = None) -> str:
    return f"{kind} {key} differs: was {old.get(key, 'absent')[:width]}, is {new.get(key, 'absent')[:width]}"


def _changed_keys(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))


def _changed_inputs(old: Result, new: Result) -> list[str]:
    was, now = old.record.inputs, new.record.inputs
    if INPUTS_FILE not in old.record.files:  # release 0.1 recorded fewer of them
        now = {key: value for key, value in now.items() if key in was}
    lines = []
    for key in _changed_keys(was, now):
        files = changed_files(old.folder, new.folder, key)
        written = [name for name in files if Path(name).exists()]
        # Restored lists name other paths. What they say is compared as corpus.audio and corpus.text.
        if not (written and all(RESTORED_FOLDER in Path(name).parts for name in written) and key.startswith("corpus.")):
            lines.append(_difference("input", key, was, now, 12) + (f" ({some(files)})" if files else ""))
    return lines


def _compare(old: Result, new: Result) -> bool:
    """Print what differs, and return whether a hypothesis or a figure does."""
    was, now = ({**result.record.versions, "decoder": result.data.get("decoder", "")} for result in (old, new))
    causes = _changed_inputs(old, new) + [_difference("version of", key, was, now) for key in _changed_keys(was, now)]
    changes = list(differences(old, new))
    print(*causes or ["The inputs and versions are the same."], sep="\n")
    print(*changes or ["The hypotheses and figures are the same."], sep="\n")
    return bool(changes)


def _config(old: Result, moved: Mapping[str, Any], options: Namespace) -> Config:
    given = {"out": None, "name": f"{old.record.name} (repeated)", "workspace": options.workspace}
    config = stored_config(old, options.overrides, {**moved, **given, "tracking.uri": options.tracking_uri})
    lacking = lacking_credentials(config.resolved)
    require(not lacking, f"{some(lacking)}: held a credential, which is not stored. Give it as KEY=VALUE.")
    return replace(config, dev_only=old.findings.dev_only)


def _with(config: Config, **settings: Any) -> Config:
    return replace(config, settings=replace(config.settings, **settings))


def _repeat_sweep(folder: Path, configs: Mapping[Path, tuple[Result, Config]], cache: str) -> bool:
    """Repeat the points into a sweep of their own, with its table. Returns whether anything differs."""
    record, first = stored_sweep(folder) or {}, next(iter(configs.values()))[1]
    usual = f"results/{file_name(first.settings.recipe)}-sweep-repeated-{datetime.now():%Y%m%d-%H%M%S}"
    out = Path(first.settings.out or usual).absolute()
    require(out.resolve() != folder.resolve(), f"out: {out} is the sweep that is repeated. Choose another folder.")
    title = f"{record.get('title', 'sweep')} (repeated)"
    record = {**record, "mlflow_run_id": None, "title": title, "failed": {}, "overrides": {}}
    store = open_store(first)
    write_record(out, record)
    differing = 0
    for place, (old, config) in configs.items():
        say(f"Point {old.record.name}")
        new = execute(
            _with(
                config, workspace=cache, out=str(out / DEV_FOLDER / place.name if config.dev_only else out / place.name)
            )
        )
        print(f"\n{old.record.name}")
        differing += _compare(old, new)
    print()
    print_study(write_summary(out, record).study)
    print_where_to_look(first, out, store.links(log_sweep(out, store)) if store else ())
    return differing > 0


def reproduce(options: Namespace) -> int:
    """Repeat a stored run or sweep. The exit code is 1 when a hypothesis or a figure differs."""
    given = dict(override.lstrip("+").partition("=")[::2] for override in options.overrides)
    root = Path(given.get("workspace", options.workspace))
    restorer = Restorer(root, Moves(options.map), given, options.allow_plugins)
    with run_folders([options.run], options.workspace, options.tracking_uri) as (folder,):
        results = finished_points(folder).results if is_sweep(folder) else [read_run(folder)]
        for result in results:
            require("experiment" in result.config, f"{result.folder}: `asrlab score` made it. Run that again.")
        workspace = Workspace(root)
        moved = list(map(restorer.values, results))
        restorer.require_all()
        configs = {old.folder: (old, _config(old, paths, options)) for old, paths in zip(results, moved, strict=True)}
        with workspace.in_use(), workspace.scratch() as empty:
            cache = str(workspace.root) if options.use_cache else empty
            if is_sweep(folder):
                return int(_repeat_sweep(folder, configs, cache))
            ((old, config),) = configs.values()
            new = run_once(_with(config, workspace=cache), config)
            print()
            return int(_compare(old, new))
