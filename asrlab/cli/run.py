"""asrlab run, reproduce and log."""

from __future__ import annotations

import os
import shutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import yaml

from asrlab.cli.outcome import print_outcome, print_report_line, print_table, require_no_faults, shown
from asrlab.cli.review import opened_runs
from asrlab.config.recipes import stored_config
from asrlab.config.schema import Config
from asrlab.config.stored import lacking_credentials
from asrlab.core.credentials import MASK, is_credential, masked_uri
from asrlab.core.errors import RunError, require
from asrlab.core.warnings import some
from asrlab.execution.inputs import INPUTS_FILE, changed_files
from asrlab.execution.runner import configure, execute_and_log, open_store
from asrlab.execution.saving.serving import log_result
from asrlab.execution.sweeps.sweep import Sweep, log_sweep, planned_sweep, stored_points, stored_sweep
from asrlab.results.differences import differences
from asrlab.results.ranking import summary_table
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace


def _where_to_look(config: Config, folder: Path) -> None:
    print(f"\nResults:   {shown(folder)}")
    if config.tracking.enabled:
        workspace = shown(config.settings.workspace)
        program = "asrlab" if shutil.which("asrlab") else shown(Path(sys.executable).with_name("asrlab"))
        command = f"{program} ui" + (f" --workspace {workspace}" if workspace != "workspace" else "")
        print(f"Dashboard: {masked_uri(config.tracking.uri or command)}")


def _run_once(config: Config, tracked: Config) -> Result:
    result = execute_and_log(config, tracked, print_outcome)
    _where_to_look(tracked, result.folder)
    print_report_line(result)
    require_no_faults(result)
    return result


def _print_configs(configs: Sequence[Config]) -> None:
    print(yaml.safe_dump_all([config.stored for config in configs], sort_keys=False, allow_unicode=True), end="")


def run(options: Namespace) -> int:
    overrides = [override for override in options.overrides if not (options.cfg and override in ("job", "all"))]
    sweep = planned_sweep(overrides, options.config_dir, options.multirun)
    configs = sweep.configs if sweep else [configure(overrides, options.config_dir)]
    if options.cfg:
        _print_configs(configs)
    elif sweep:
        return _run_sweep(sweep)
    else:
        require(not configs[0].sweep.trials, "sweep.trials is for a sweep. Add -m.")
        _run_once(configs[0], configs[0])
    return 0


def _run_sweep(sweep: Sweep) -> int:
    summary = sweep.run(open_store(sweep.first))
    for ranking in summary.rankings:
        print(*ranking.sentences(), "", sep="\n")
    print_table(summary_table(summary.rankings))
    _where_to_look(sweep.first, summary.folder)
    by_cause: dict[str, list[str]] = {}
    for name, cause in summary.failures.items():
        by_cause.setdefault(cause, []).append(name)
    lines = [f"{len(summary.failures)} of {summary.points} points failed:"] if summary.failures else []
    lines += [f"  {some(names, 3)}: {cause}" for cause, names in by_cause.items()]
    if summary.tracking_error:
        lines.append(f"{summary.tracking_error} The results are on disk, and the same command logs them.")
    if lines:
        raise RunError("\n".join(lines))
    return 0


def _differences(kind: str, old: dict[str, str], new: dict[str, str], *, width: int | None = None) -> list[str]:
    return [
        f"{kind} {key} differs: was {old.get(key, 'absent')[:width]}, is {new.get(key, 'absent')[:width]}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]


def _changed_inputs(old: Result, new: Result) -> list[str]:
    was, now = old.data["inputs"], new.data["inputs"]
    if INPUTS_FILE not in old.record.files:  # release 0.1 recorded fewer of them
        now = {key: value for key, value in now.items() if key in was}
    lines = []
    for key in sorted(key for key in was.keys() | now.keys() if was.get(key) != now.get(key)):
        (line,) = _differences(
            "input", *({key: run_inputs[key]} if key in run_inputs else {} for run_inputs in (was, now)), width=12
        )
        files = changed_files(old.folder, new.folder, key)
        lines.append(f"{line} ({some(files)})" if files else line)
    return lines


def _repeat(old: Result, options: Namespace, cache: str | None) -> bool:
    """Repeat a run, and return whether anything differs. `cache` stands in for the workspace's."""
    given = {"out": None, "name": f"{old.record.name} (repeated)", "workspace": options.workspace}
    tracked = stored_config(old, options.overrides, given | {"tracking.uri": options.tracking_uri})
    lacking = lacking_credentials(tracked.resolved)
    require(not lacking, f"{some(lacking)}: held a credential, which is not stored. Give it as KEY=VALUE.")
    new = _run_once(
        replace(tracked, settings=replace(tracked.settings, workspace=cache)) if cache else tracked, tracked
    )
    was, now = ({**result.data["versions"], "decoder": result.data.get("decoder", "")} for result in (old, new))
    causes, changes = _changed_inputs(old, new) + _differences("version of", was, now), list(differences(old, new))
    print("", *causes or ["The inputs and versions are the same."], sep="\n")
    print(*changes or ["The hypotheses and figures are the same."], sep="\n")
    return bool(changes)


def reproduce(options: Namespace) -> int:
    """Repeat a stored run. The exit code is 1 when a hypothesis or a figure differs."""
    with opened_runs([options.run], options) as results:
        moved = [override.partition("=")[2] for override in options.overrides if override.startswith("workspace=")]
        workspace, differing = Workspace(moved[-1] if moved else options.workspace), 0
        with workspace.in_use(), workspace.scratch() as empty:
            for old in results:
                if len(results) > 1:
                    print(f"\n{old.data['name']}")
                differing += _repeat(old, options, None if options.use_cache else empty)
    return int(differing > 0)


def _first_result(folder: Path) -> Result:
    if stored_sweep(folder) is None:
        return Result.read(folder)
    points = stored_points(folder)[0]
    require(points, f"{folder}: holds no finished point. Run the sweep.")
    return points[0].result


def log(options: Namespace) -> None:
    results = [_first_result(folder) for folder in options.folders]
    for folder, result in zip(options.folders, results, strict=True):
        tracking, run_workspace = result.config["tracking"], Path(result.config["workspace"])
        workspace = (
            run_workspace if options.workspace == Path("workspace") and run_workspace.exists() else options.workspace
        )
        if options.tracking_uri is None and tracking["uri"]:
            require(
                MASK not in tracking["uri"],
                "the run's tracking URI held a password, which is not stored. Give --tracking-uri.",
            )
            has_login = any(name.startswith("MLFLOW_") and is_credential(name) for name in os.environ)
            require(
                not has_login,
                f"your MLflow login goes only to a server that you name. Add --tracking-uri {tracking['uri']}",
            )
        store = Store(Workspace(workspace), options.tracking_uri or tracking["uri"], tracking["experiment"])
        if stored_sweep(folder):
            print(f"{folder}: logged as {log_sweep(folder, store)}")
            continue
        known = store.logged_as(result)
        run_id = known or log_result(store, result)
        print(f"{result.folder}: {'already logged' if known else 'logged'} as {run_id}")
