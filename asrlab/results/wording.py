"""How figures, tests and verdicts are put into words."""

from __future__ import annotations

from collections.abc import Mapping

from asrlab.core.warnings import some
from asrlab.results.evidence import Evidence, Measure
from asrlab.results.verdict import PairedTest

NAMES: dict[Measure, str] = {
    "wer": "WER",
    "cer": "CER",
    "perplexity": "perplexity",
    "sentence_error_rate": "share of wrong meanings",
}


MARK = "†"


def heading(measure: Measure) -> str:
    """Return the heading of a column or an axis, such as "WER (%)"."""
    name = NAMES[measure][0].upper() + NAMES[measure][1:]
    return name if measure == "perplexity" else f"{name} (%)"


def mark(test: PairedTest | None) -> str:
    """Return the sign that follows a figure whose difference from its baseline is real."""
    return MARK if test and test.conclusion == "real" else ""


def percent(rate: float) -> str:
    return f"{100 * rate:.1f}"


def p_value(p: float | None) -> str:
    return "" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"


def number(measure: Measure, figure: float) -> str:
    return f"{figure:.1f}" if measure == "perplexity" else percent(figure)


def figure_text(evidence: Evidence, interval: tuple[float, float] | None = None) -> str:
    """Return a figure such as "19.3% (95% interval 14.3 to 24.3)"."""
    text = number(evidence.measure, evidence.figure) + ("" if evidence.measure == "perplexity" else "%")
    bounds = " to ".join(number(evidence.measure, bound) for bound in interval or ())
    return f"{text} (95% interval {bounds})" if bounds else text


def measure_text(evidence: Evidence) -> str:
    return NAMES[evidence.measure] + (" on synthesised speech" if evidence.is_synthesised else "")


def scope_text(evidence: Evidence) -> str:
    """Return which sentences the figures are of, to follow a figure. It is empty if they are of all."""
    if not evidence.has_repeats:
        return ""
    sentences = "one test sentence" if evidence.sentences == 1 else f"{evidence.sentences:,} test sentences"
    return f", on the {sentences} that no training text holds"


def conclusion_text(test: PairedTest) -> str:
    """Return the sentence that says whether a difference is real."""
    if test.p_corrected is None:
        return "They count different words, so the difference cannot be tested."
    if test.conclusion == "repeats":
        return "Every test sentence repeats a training text, so these figures say nothing of new ones."
    if test.conclusion == "too few":
        return "The test sentences are too few to tell whether the difference is more than chance."
    p = "p < 0.001" if test.p_corrected < 0.001 else f"p = {test.p_corrected:.3f}"
    speakers = test.system.evidence.speaker_count
    if test.by_speaker:
        p += f" over {speakers} speakers"
    if test.comparisons > 1:
        p += f", corrected for {test.comparisons:,} comparisons"
    if test.conclusion == "chance":
        return f"The difference could be chance ({p})."
    if test.by_speaker or not speakers:
        return f"The difference is real ({p})."
    return (
        f"For {'this speaker' if speakers == 1 else f'these {speakers} speakers'} alone, the difference is real ({p})."
    )


def fault_message(faults: Mapping[str, str]) -> str:
    return (
        f"the decoder failed on {some(list(faults))}, also when it was tried again: {next(iter(faults.values()))}. "
        "The result is unfinished, and the same command tries once more."
    )
