"""A run's answer in plain words: which system is best, by how much, and whether the difference is real."""

from __future__ import annotations

import math
from collections.abc import Sequence

from asrlab.results.stored import Result, StoredSystem, label
from asrlab.results.tables import percent

_BASELINES = ("unadapted", "base", "none", "nearest")
_SIGNIFICANCE = 0.05


def best_system(systems: Sequence[StoredSystem], measure: str) -> StoredSystem | None:
    """Return the system that is no oracle and has the lowest figure, on development data where there is some."""
    rated = [system for system in systems if measure in system and not system.get("oracle")]
    key = f"dev_{measure}" if any(f"dev_{measure}" in system for system in rated) else measure
    return min(rated, key=lambda system: system.get(key, math.inf), default=None)


def _baseline(systems: Sequence[StoredSystem]) -> StoredSystem:
    by_name = {system["name"]: system for system in systems}
    return next((by_name[name] for name in _BASELINES if name in by_name), systems[0])


def _verdict(p: float) -> str:
    shown = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
    return f"The difference is real ({shown})" if p < _SIGNIFICANCE else f"The difference could be chance ({shown})"


def _without_repeats(before: StoredSystem, after: StoredSystem, measure: str) -> tuple[int, float, float] | None:
    """Return how many test sentences repeat a training text, and both systems' figures on the others."""
    was, now = (system.get(f"{measure}_repeats") or {} for system in (before, after))
    if not now.get("near") or None in (was.get("without_near"), now["without_near"]):
        return None
    return now["near"], was["without_near"], now["without_near"]


def _wer_answer(result: Result, best: StoredSystem) -> list[str]:
    systems = [system for system in result.final_systems() if "wer" in system and not system.get("oracle")]
    baseline, bounds = _baseline(systems), best.get("wer_interval")
    if baseline["name"] == best["name"] and best.get("comparisons"):
        baseline = result.system(best["comparisons"][0]["against"])
    wer = "WER on synthesised speech" if best.get("synthesised") else "WER"
    rate = f"{percent(best['wer'])}%" + (f" (95% interval {' to '.join(map(percent, bounds))})" if bounds else "")
    if baseline["name"] == best["name"]:
        others = "" if len(systems) == 1 else ", and no other system does better"
        return [f"The {wer} of {best['name']} is {rate}{others}."]
    chosen = " on the development speech" if "dev_wer" in best else ""
    change = f"it takes the {wer} from {percent(baseline['wer'])}% ({baseline['name']}) to {rate}"
    sentences = [f"The system {best['name']} is best{chosen}: {change}."]
    tests = [test for test in best.get("comparisons", ()) if test["against"] == label(baseline)]
    if tests:
        rest = ""
        if repeats := _without_repeats(baseline, best, "wer"):
            count, was, now = repeats
            repeated = "the sentence that repeats" if count == 1 else f"the {count} sentences that repeat"
            rest = f"; without {repeated} a training text, the WER goes from {percent(was)}% to {percent(now)}%"
        # With few utterances the bootstrap is too sure of itself, so both tests must agree.
        p = max(tests[0]["p_bootstrap"], tests[0].get("p_matched_pairs", 0))
        sentences.append(f"{_verdict(p)}{rest}.")
    return sentences


def answer(result: Result) -> list[str]:
    """Return one or two sentences, or none for a run that measured nothing that ranks its systems."""
    systems = result.final_systems()
    if understood := [system for system in systems if "token_error_rate" in system]:
        baseline, top = _baseline(understood), max(understood, key=lambda system: system["sentence_accuracy"])
        rates = [percent(system["sentence_accuracy"]) for system in (top, baseline)]
        against = "" if top is baseline else f", against {rates[1]}% for {baseline['name']}"
        return [f"The system {top['name']} gets the most meanings exactly right: {rates[0]}%{against}."]
    if best := best_system(systems, "wer"):
        return _wer_answer(result, best)
    if best := best_system(systems, "perplexity"):
        baseline = _baseline([system for system in systems if "perplexity" in system])
        against = "" if best is baseline else f", against {baseline['perplexity']:.1f} for {baseline['name']}"
        chosen = " on the development text" if "dev_perplexity" in best else ""
        return [f"The system {best['name']} is best{chosen}: its test perplexity is {best['perplexity']:.1f}{against}."]
    return []


def other_warnings(result: Result) -> list[str]:
    """Return the warnings that could not change the answer. Releases before 0.3 did not tell them apart."""
    return [message for message in result.data.get("notes", ()) if message not in result.data.get("warnings", ())]
