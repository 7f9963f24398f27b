"""asrlab run, reproduce and log."""

from __future__ import annotations

import shlex
import shutil
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from asrlab.cli.review import found_runs
from asrlab.errors import InputError, RunError, nearest, require
from asrlab.notes import some
from asrlab.running.config import Config, check_config
from asrlab.running.inputs import changed_files
from asrlab.running.recipes import compose_recipe, expand
from asrlab.running.released import LATER_KEYS, is_released, upgraded
from asrlab.running.runner import execute_and_log, open_store
from asrlab.running.sweep import sweep
from asrlab.tracking.differences import differences
from asrlab.tracking.results import Result, flatten
from asrlab.tracking.store import Store, without_password
from asrlab.tracking.tables import systems_table
from asrlab.workspace.cache import Workspace


def _shown(path: Path | str) -> str:
    return shlex.quote(str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path))


def _where_to_look(config: Config, folder: Path) -> None:
    print(f"\nResults:   {_shown(folder)}")
    if config.tracking.enabled:
        workspace = _shown(config.settings.workspace)
        program = "asrlab" if shutil.which("asrlab") else _shown(Path(sys.executable).with_name("asrlab"))
        command = f"{program} ui" + (f" --workspace {workspace}" if workspace != "workspace" else "")
        print(f"Dashboard: {without_password(config.tracking.uri or command)}")


def _run_once(config: Config, tracked: Config) -> Result:
    def show(result: Result) -> None:
        print(systems_table(result.systems, result.data.get("show", ())).text(), flush=True)

    result = execute_and_log(config, tracked, show)
    _where_to_look(tracked, result.folder)
    return result


def run(options: Namespace) -> int:
    points = expand(options.overrides, options.multirun)
    for folder in options.config_dir:
        require(folder.is_dir(), f"--config-dir: {folder} is not a folder. Check the path.")
    configs = [(name, check_config(compose_recipe(overrides, options.config_dir))) for name, overrides in points]
    first = configs[0][1]
    if options.cfg:
        print(
            yaml.safe_dump_all([config.resolved for _, config in configs], sort_keys=False, allow_unicode=True), end=""
        )
        return 0
    if not options.multirun:
        _run_once(first, first)
        return 0
    summary = sweep(configs, open_store(first))
    print(summary.table.text())
    _where_to_look(first, summary.folder)
    lines = [f"{len(summary.failures)} of {len(configs)} points failed:"] if summary.failures else []
    lines += [f"  {name}: {cause}" for name, cause in summary.failures.items()]
    if summary.tracking_error:
        lines.append(f"{summary.tracking_error} The results are on disk, and the same command logs them.")
    if lines:
        raise RunError("\n".join(lines))
    return 0


def _override(values: dict[str, Any], override: str) -> None:
    key, equals, value = override.partition("=")
    known = LATER_KEYS | dict(flatten(values))
    require(equals and key in known, f"{key} is not an option of that run. {nearest(key, known)}")
    *groups, name = key.split(".")
    for group in groups:
        values = values.setdefault(group, {})
    try:
        values[name] = yaml.safe_load(value)
    except yaml.YAMLError:
        values[name] = value


def _differences(kind: str, old: dict[str, str], new: dict[str, str], *, width: int | None = None) -> list[str]:
    return [
        f"{kind} {key} differs: was {old.get(key, 'absent')[:width]}, is {new.get(key, 'absent')[:width]}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]


def _changed_inputs(old: Result, new: Result) -> list[str]:
    was, now = old.data["inputs"], new.data["inputs"]
    if is_released(old):  # it recorded fewer of them
        now = {key: value for key, value in now.items() if key in was}
    lines = []
    for key in sorted(key for key in was.keys() | now.keys() if was.get(key) != now.get(key)):
        (line,) = _differences("input", *({key: own[key]} if key in own else {} for own in (was, now)), width=12)
        files = changed_files(old.folder, new.folder, key)
        lines.append(f"{line} ({some(files)})" if files else line)
    return lines


def reproduce(options: Namespace) -> int:
    """Exits 1 when a hypothesis or a figure differs."""
    with found_runs([options.run], options) as (old,):
        values: dict[str, Any] = {
            **upgraded(old.config),
            "out": None,
            "name": f"{old.data['name']} (repeated)",
            "workspace": str(options.workspace),
        }
        values |= {"tracking": {**values["tracking"], "uri": options.tracking_uri}, "executor": {"launcher": "basic"}}
        for override in options.overrides:
            _override(values, override)
        tracked = check_config(values)
        workspace = Workspace(tracked.settings.workspace)
        with workspace.in_use(), workspace.scratch() as empty:
            fresh = replace(tracked, settings=replace(tracked.settings, workspace=empty))
            new = _run_once(tracked if options.use_cache else fresh, tracked)
        was, now = ({**result.data["versions"], "decoder": result.data.get("decoder", "")} for result in (old, new))
        causes = _changed_inputs(old, new)
        causes += _differences("version of", was, now)
        changes = list(differences(old, new))
    print("", *causes or ["The inputs and versions are the same."], sep="\n")
    print(*changes or ["The hypotheses and figures are the same."], sep="\n")
    return int(bool(changes))


def log(options: Namespace) -> None:
    results = [Result.read(folder) for folder in options.folders]
    for result in results:
        tracking, own = result.config["tracking"], Path(result.config["workspace"])
        workspace = own if options.workspace == Path("workspace") and own.exists() else options.workspace
        if options.tracking_uri is None and "***" in (tracking["uri"] or ""):
            raise InputError("the run's tracking URI held a password, which is not stored. Give --tracking-uri.")
        store = Store(Workspace(workspace), options.tracking_uri or tracking["uri"], tracking["experiment"])
        known = store.has(result.data["mlflow_run_id"])
        run_id = result.data["mlflow_run_id"] if known else store.log(result)
        print(f"{result.folder}: {'already logged' if known else 'logged'} as {run_id}")
