"""A result's figures as MLflow metrics, for the charts of its run. Every rate is in per cent."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from asrlab.results.stored import Result
from asrlab.results.study.cells import Study
from asrlab.workspace.hashing import digest

_MOST_CELLS = 200
_RATES = (
    *("sentence_accuracy", "token_error_rate", "answer_accuracy", "speech_accuracy", "coverage", "cer", "dev_wer"),
    *("term_recall", "term_precision"),
)
_OF_DEVELOPMENT = ("dev_wer", "dev_perplexity", "lm_weight", "insertion_penalty")
_MEASURES = (
    *("perplexity", "adjusted_perplexity", "other_perplexity", "states", "arcs", "search_seconds", "effort_per_frame"),
    *("substitutions", "deletions", "insertions", "output_words", "changed_words", "cpu_seconds"),
    *dict.fromkeys((*_RATES, *_OF_DEVELOPMENT)),
)


def safe_key(name: str) -> str:
    """Return a metric or parameter name that MLflow accepts. Different names stay different."""
    safe = re.sub(r"[^A-Za-z0-9_. -]|^\.", "_", name)
    return safe if safe == name and len(name) <= 150 and name.strip() else f"{safe[:150]}-{digest(name)[:6]}"


def system_metrics(result: Result) -> Iterator[tuple[str, float, int]]:
    """Yield (key, value, step). Each scheme's WER starts at step 0 from the baseline's.

    The dashboard sorts its charts by name, so all that accompanies a WER gets a name that sorts after it.
    """
    start = next((system for system in result.systems if system["name"] == result.findings.baseline), None)
    for system in result.systems:
        name, step = safe_key(system["name"]), system.get("iteration", 0)
        if system.get("dev_only"):
            system = {key: system[key] for key in _OF_DEVELOPMENT if key in system}
        if start and "wer" in system and "wer" in start and step == 1:
            yield f"wer/{name}", 100 * start["wer"], 0
        if "wer" in system:
            yield f"wer/{name}", 100 * system["wer"], step
        for side, bound in zip(("low", "high"), system.get("wer_interval") or (), strict=False):
            yield f"wer_interval/{name}.{side}", 100 * bound, step
        for test in system.get("comparisons", ()):
            for key in ("p_bootstrap", "p_matched_pairs"):
                yield f"wer_{key}/{name} vs {safe_key(re.sub(r'[.][0-9]+$', '', test['against']))}", test[key], step
        for key in _MEASURES:
            if isinstance(system.get(key), int | float) and math.isfinite(system[key]):
                value = 100 * system[key] if key in _RATES else system[key]
                beside = "wer" in system and "perplexity" not in key
                yield f"wer_with/{name}.{key}" if beside else f"{key}/{name}", value, step
        for key, value in system.get("figures", {}).items():
            yield f"wer_with/{name}.{safe_key(key)}", value, step


def study_metrics(study: Study) -> Iterator[tuple[str, float]]:
    """Yield the figure of each cell of a study's table."""
    for cell in study.cells[:_MOST_CELLS]:
        figure = cell.whole.figure * (1 if cell.whole.measure == "perplexity" else 100)
        yield f"{cell.whole.measure}/{safe_key(f'{cell.row.name} on {cell.test_set}'.replace('/', ' '))}", figure
