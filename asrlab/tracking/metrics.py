"""A result's figures as MLflow metrics, for the charts of its run."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from asrlab.results.stored import Result
from asrlab.workspace.hashing import digest

_MEASURES = (
    *("perplexity", "adjusted_perplexity", "other_perplexity", "sentence_accuracy", "token_error_rate"),
    *("answer_accuracy", "speech_accuracy", "coverage", "states", "arcs", "search_seconds", "effort_per_frame"),
    *("substitutions", "deletions", "insertions", "cer", "output_words", "changed_words"),
    *("dev_wer", "dev_perplexity", "lm_weight", "insertion_penalty", "term_recall", "term_precision"),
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
        if start and "wer" in start and step == 1:
            yield f"wer/{name}", start["wer"], 0
        if "wer" in system:
            yield f"wer/{name}", system["wer"], step
        for side, bound in zip(("low", "high"), system.get("wer_interval") or (), strict=False):
            yield f"wer_interval/{name}.{side}", bound, step
        for test in system.get("comparisons", ()):
            for key in ("p_bootstrap", "p_matched_pairs"):
                yield f"wer_{key}/{name} vs {safe_key(re.sub(r'[.][0-9]+$', '', test['against']))}", test[key], step
        for key in _MEASURES:
            if isinstance(system.get(key), int | float) and math.isfinite(system[key]):
                beside = "wer" in system and "perplexity" not in key
                yield f"wer_with/{name}.{key}" if beside else f"{key}/{name}", system[key], step
