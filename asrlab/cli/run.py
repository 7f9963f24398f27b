"""asrlab run and log."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import yaml

from asrlab.cli.outcome import (
    print_outcome,
    print_report_line,
    print_study,
    print_table,
    print_where_to_look,
    require_no_faults,
    shown,
)
from asrlab.config.schema import Config
from asrlab.core.credentials import MASK, is_credential
from asrlab.core.errors import RunError, require
from asrlab.execution.runner import configure, execute_and_log, open_store
from asrlab.execution.saving.serving import log_result
from asrlab.execution.sweeps.folder import finished_points, log_sweep, stored_sweep
from asrlab.execution.sweeps.sweep import Sweep, planned_sweep
from asrlab.results.report import REPORT_FILE
from asrlab.results.stored import Result
from asrlab.results.study.ranking import summary_table
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace

_MOST_POINTS = 40  # summary.csv has them all


def run_once(config: Config, tracked: Config) -> Result:
    result, links = execute_and_log(config, tracked, print_outcome)
    print_where_to_look(tracked, result.folder, links)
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
        run_once(configs[0], configs[0])
    return 0


def _run_sweep(sweep: Sweep) -> int:
    summary, links, problems = sweep.run(open_store(sweep.first))
    if summary.study.points.roles.tuned or not summary.study.cells:
        print_table(summary_table(summary.rankings).top(_MOST_POINTS))
        print()
    for ranking in summary.rankings:
        print(*ranking.sentences(), "", sep="\n")
    print_study(summary.study)
    print_where_to_look(sweep.first, sweep.folder, links)
    print(f"Report:    {shown(sweep.folder / REPORT_FILE)}")
    if problems:
        raise RunError(problems)
    return 0


def _first_result(folder: Path) -> Result:
    if stored_sweep(folder) is None:
        return Result.read(folder)
    return finished_points(folder).results[0]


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
