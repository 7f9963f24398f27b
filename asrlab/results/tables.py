"""The tables of a run: its systems' figures, and their paired tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from asrlab.results.answer import Answer
from asrlab.results.evidence import is_measured
from asrlab.results.flat_json import to_json
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.results.table_formats import Shown, Table
from asrlab.results.verdict import LEVEL, PairedTest, interval_of
from asrlab.results.wording import MARK, NAMES, heading, mark, number, p_value, percent
from asrlab.scoring.significance import Comparison


def _count(value: float) -> str:
    return str(round(value))


def _tenths(value: float) -> str:
    return f"{value:.1f}"


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "iteration": ("Iter", _count),
    "pooled": ("Pooled", lambda pooled: "yes" if pooled else ""),
    "cross_system": ("Supervised", lambda _: "cross-system"),
    "dev_perplexity": ("Dev PPL", _tenths),
    "perplexity": ("Perplexity", _tenths),
    "new_perplexity": ("New PPL", _tenths),
    "adjusted_perplexity": ("Adjusted", _tenths),
    "other_perplexity": ("Other text", _tenths),
    "lm_weight": ("Weight", "{:g}".format),
    "insertion_penalty": ("Penalty", "{:g}".format),
    "dev_wer": ("Dev %", percent),
    "wer": ("WER %", percent),
    "wer_interval": ("95% interval", lambda bounds: "-".join(map(percent, bounds or ()))),
    "speaker_interval": ("By speakers", lambda bounds: "-".join(map(percent, bounds))),
    "new_wer": ("New %", percent),
    "substitutions": ("Sub", _count),
    "deletions": ("Del", _count),
    "insertions": ("Ins", _count),
    "output_words": ("Words", _count),
    "changed_words": ("Changed", _count),
    "terms_found": ("Terms", lambda counts: _count(sum(counts.values()))),
    "term_recall": ("Recall %", percent),
    "term_precision": ("Precision %", percent),
    "cer": ("CER %", percent),
    "sentence_accuracy": ("Exact %", percent),
    "new_accuracy": ("New exact %", percent),
    "p_sentences": ("p exact", p_value),
    "token_error_rate": ("Token err %", percent),
    "answer_accuracy": ("Answers %", percent),
    "well_formed": ("Well-formed %", percent),
    "train_accuracy": ("Train exact %", percent),
    "speech_accuracy": ("From speech %", percent),
    "phrases": ("Phrases", _count),
    "coverage": ("Coverage %", percent),
    "new_coverage": ("New cov %", percent),
    "worth": ("Worth", _count),
    "states": ("States", _count),
    "arcs": ("Arcs", _count),
    "output_states": ("Out states", _count),
    "output_arcs": ("Out arcs", _count),
    "cpu_seconds": ("CPU s", _tenths),
    "search_seconds": ("Search s", _tenths),
    "scoring_seconds": ("Scoring s", _tenths),
    "retry_seconds": ("Retry s", _tenths),
    "effort_per_frame": ("Effort", _count),
}
_ENDS = ("low", "high")
_OF_DEVELOPMENT = ("name", "iteration", "dev_wer", "dev_perplexity", "lm_weight", "insertion_penalty")
_OPTIONAL = ("cer", "sentence_accuracy", "search_seconds")


def _figures(system: System) -> dict[str, Any]:
    """Return a system's figures by name, and where test sentences repeat a training text, those on the others."""
    figures: dict[str, Any] = to_json(system)
    if system.dev_only:
        return {key: value for key, value in figures.items() if key in _OF_DEVELOPMENT}
    figures |= {f"figures.{name}": value for name, value in figures.get("figures", {}).items()}
    for name in ("wer", "perplexity", "accuracy", "coverage"):
        repeats = figures.get(f"{name}_repeats")
        if repeats and (repeats["near"] or (name == "wer" and repeats["without_near"] != figures[name])):
            figures[f"new_{name}"] = repeats["without_near"]
    return figures


def _cell(key: str, value: Any) -> str:
    if value is None:
        return ""
    text = _COLUMNS[key][1](value)
    if key.endswith("_interval"):
        prefix = "" if key == "wer_interval" else "speaker_"
        return Shown(text, {f"{prefix}low": value[0], f"{prefix}high": value[1]})
    return Shown(text, {key: sum(value.values()) if key == "terms_found" else value})


def p_cell(name: str, p: float | None) -> str:
    return Shown(p_value(p), {name: p})


def systems_table(systems: Sequence[System], show: Sequence[str] = (), in_characters: bool = False) -> Table:
    """Return a table of the measures that any system has. `show` names those that are left out unless asked for."""
    figures = list(map(_figures, systems))
    keys = [key for key in _COLUMNS if any(each.get(key) is not None for each in figures)]
    keys = [key for key in keys if key not in _OPTIONAL or key in show]
    if not any(system.iteration for system in systems) and "iteration" in keys:
        keys.remove("iteration")
    rows = [[each["name"], *(_cell(key, each.get(key)) for key in keys)] for each in figures]
    headings = [_COLUMNS["cer" if key == "wer" and in_characters else key][0] for key in keys]
    table = Table(["System", *headings], rows)
    for key in dict.fromkeys(key for each in figures for key in each if key.startswith("figures.")):
        cells = [Shown(f"{each[key]:.3g}", {key: each[key]}) if key in each else "" for each in figures]
        table = table.with_column(key.removeprefix("figures."), cells)
    return table.marked(any(system.synthesised for system in systems))


def _with_p_values(table: Table, tests: Sequence[PairedTest | None]) -> Table:
    gains = [Shown(percent(test.gain), {"gain": test.gain}) if test else "" for test in tests]
    table = table.with_column("Gain %", gains).with_column("p", [p_cell("p", test.p) if test else "" for test in tests])
    corrected = [p_cell("p_holm", test.p_corrected) if test and test.comparisons > 1 else "" for test in tests]
    return table.with_column("p Holm", corrected) if any(corrected) else table


def result_table(result: Result, answer: Answer | None, systems: Sequence[System] | None = None) -> Table:
    """Return a run's table. The gain and the p-values are the verdict's, against the system that `vs` names."""
    systems = result.findings.systems if systems is None else systems
    table = systems_table(systems, result.findings.show or (), result.scoring.characters)
    tests = [answer.row_test(system) if answer else None for system in systems]
    if not any(tests):
        return table
    return _with_p_values(table.with_column("vs", [test.baseline.name if test else "" for test in tests]), tests)


def paper_table(answer: Answer) -> tuple[Table, list[str]]:
    """Return the short table of each system's last iteration, and the sentences that explain it."""
    systems = [system for system in answer.result.findings.final_systems if is_measured(system, answer.measure)]
    by_speaker, rows = answer.verdict.by_speaker, []
    for system in systems:
        evidence = answer.test_set.evidence(answer.result, system, with_repeats=answer.measure != "perplexity")
        test = answer.verdict.tests.get(system.label)
        figure = number(answer.measure, evidence.figure) + mark(test)
        bounds = "--".join(number(answer.measure, bound) for bound in interval_of(evidence, by_speaker) or ())
        rows.append([system.name, figure, bounds, _cell("cpu_seconds", system.cpu_seconds)])
    table = Table(["System", heading(answer.measure), "95% interval", "CPU s"], rows)
    table = table.without([] if any(row[-1] for row in rows) else ["CPU s"])
    notes = [f"{MARK} differs from {answer.baseline.name} at p < {LEVEL}."]
    return table.marked(any(system.synthesised for system in systems)), notes


def tests_table(tests: Sequence[PairedTest], by_utterance: Sequence[Comparison | None]) -> Table:
    """Return paired tests in full, each beside the tests over all utterances that NIST's tools give."""
    measure = tests[0].system.evidence.measure
    rows = []
    for test in tests:
        interval = None if measure == "perplexity" else test.difference_interval
        bounds = [Shown(percent(interval[i]), {name: interval[i]}) if interval else "" for i, name in enumerate(_ENDS)]
        change = Shown(number(measure, test.difference), {"difference": test.difference})
        rows.append([test.system.name, test.baseline.name, change, *bounds])
    name = NAMES[measure]
    table = _with_p_values(Table(["System", "vs", f"{name[0].upper()}{name[1:]} change", "Low", "High"], rows), tests)
    table = table.marked(tests[0].system.evidence.is_synthesised)
    if not any(by_utterance):
        return table
    table = table.with_column(
        "p boot", [p_cell("p_bootstrap", each.p_bootstrap) if each else "" for each in by_utterance]
    )
    pairs = [p_cell("p_matched_pairs", each.p_matched_pairs) if each else "" for each in by_utterance]
    return table.with_column("p pairs", pairs)
