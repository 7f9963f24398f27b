"""What the dashboard shows of a run without a click: its columns, and the saved view that lists them."""

from __future__ import annotations

import json

from asrlab.core.warnings import printable
from asrlab.results.records import System
from asrlab.results.stored import Result, short_path
from asrlab.results.study.loose_runs import kind_of
from asrlab.results.verdict import Verdict

VIEW = "asrlab"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
_COLUMNS = (
    *(f"metrics.`{name}`" for name in ("unadapted_wer", "best_wer")),
    *(f"tags.`{name}`" for name in ("model", "decoder_name", "corpus")),
    *(f"metrics.`{name}`" for name in ("gain", "p", "best_perplexity")),
)


def runs_page(experiment: str | None) -> str:
    """Return the end of the address of an experiment's runs, in the saved view."""
    return (
        f"#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}" if experiment else ""
    )


def run_page(experiment: str, run_id: str) -> str:
    return f"#/experiments/{experiment}/runs/{run_id}?workflowType=machine_learning"


def saved_view() -> str:
    """Return the dashboard's view, as MLflow's "Save view" stores one."""
    # The first four columns fit a window of 1,440 pixels, even beside the panel that MLflow opens on a first visit.
    widths = {"attributes.`Run Name`": 190, **dict.fromkeys(_COLUMNS, 120), "metrics.`unadapted_wer`": 128}
    widths |= {"metrics.`best_wer`": 85, "metrics.`gain`": 70, "tags.`model`": 75}
    order = {"columnOrder": ["attributes.`Run Name`", *_COLUMNS, "runDateAndNestInfo"], "columnWidths": widths}
    state = {"selectedColumns": _COLUMNS, "runsHiddenMode": "SHOW_ALL", **order}
    return json.dumps({"name": "WER at a glance", "createdAt": 0, "state": json.dumps(state)})


def tags_of(result: Result) -> dict[str, str]:
    config, tags = result.config, {"corpus": result.test_set_name}
    if "decoder" in result.data:
        model, path = kind_of(config["model"]), config["model"].get("path")
        path = path[0] if isinstance(path, list) and path else path  # a Julius system is a list of jconf files
        named = f"{model} {short_path(path)}" if path else model
        tags |= {"model": config["decoder"].get("name") or named, "decoder_name": kind_of(config["decoder"])}
    if origin := result.record.provenance:
        tags |= {"asrlab.command": origin.command, "mlflow.user": origin.user}
        if origin.commit:
            tags |= {"mlflow.source.git.commit": origin.commit, "mlflow.source.git.dirty": str(bool(origin.diff))}
    return {name: printable(value) for name, value in tags.items()}


def metrics_of(verdict: Verdict, chosen: System, has_winner: bool = True) -> dict[str, float]:
    """Return the dashboard's columns, with rates in per cent. `chosen` is the verdict's system."""
    evidence = verdict.chosen.evidence
    if not has_winner:
        return {"unadapted_wer": round(100 * verdict.baseline.evidence.figure, 1)}
    metrics = {"gain": 100 * verdict.test.gain if verdict.test else 0.0}
    if chosen.recognition:
        metrics |= {"unadapted_wer": 100 * verdict.baseline.evidence.figure, "best_wer": 100 * evidence.figure}
    if chosen.language:
        metrics["best_perplexity"] = evidence.figure if evidence.measure == "perplexity" else chosen.language.perplexity
    if chosen.meanings:
        metrics["best_token_errors"] = 100 * chosen.meanings.token_error_rate
    metrics = {name: round(value, 1) for name, value in metrics.items()}
    if verdict.test and verdict.test.conclusion in ("real", "chance"):
        metrics["p"] = verdict.test.p_corrected or 0.0
    return metrics
