"""Two runs side by side, as `asrlab compare` shows them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from asrlab.core.errors import require
from asrlab.results.answer import Answer
from asrlab.results.evidence import Measure, TestSet, is_measured, measure_of
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.results.verdict import Contender, PairedTest, decide
from asrlab.scoring import significance


class ComparedPair(NamedTuple):
    first: System
    second: System
    test: PairedTest  # of the second against the first
    by_utterance: significance.Comparison | None  # the tests of NIST's tools, on all utterances


def _pairs(results: Sequence[Result], chosen: Sequence[str | None], measure: Measure) -> list[tuple[System, System]]:
    """Return the chosen systems; else those that both runs have; else each run's last."""
    first, second = (
        {system.name: system for system in result.findings.final_systems if is_measured(system, measure)}
        for result in results
    )
    if not any(chosen) and (shared := [name for name in first if name in second]):
        return [(first[name], second[name]) for name in shared]
    pair = results[0].find(chosen[0] or [*first][-1]), results[1].find(chosen[1] or [*second][-1])
    for system in pair:
        require(is_measured(system, measure), f"the system {system.label} has no figure to compare. Choose another.")
    return [pair]


def _common_measure(first: Result, second: Result) -> Measure:
    measure = measure_of(first)
    require(measure and measure_of(second), "a run has no references, so no test applies. Run it with transcripts.")
    assert measure is not None
    tested = [
        result.record.inputs.get("text.test") if measure == "perplexity" else result.references
        for result in (first, second)
    ]
    require(
        measure == measure_of(second) and tested[0] == tested[1],
        "the runs have different references, so no paired test applies.",
    )
    return measure


def _by_utterance(first: Result, second: Result, pair: tuple[System, System]) -> significance.Comparison | None:
    before, after = (system.hypotheses for system in pair)
    if before is None or after is None:
        return None
    baseline = first.scoring.align_all(first.references, first.transcripts(before))
    return significance.compare(first.scoring.align_all(first.references, second.transcripts(after)), baseline)


def compare_runs(first: Result, second: Result, chosen: Sequence[str | None]) -> list[ComparedPair]:
    """Test the second run's systems against the first's. `chosen` may name one of each."""
    measure = _common_measure(first, second)
    pairs = _pairs([first, second], chosen, measure)
    test_set = TestSet([first, second], measure)
    contenders = []
    for before, after in pairs:
        baseline = Contender(f"first {before.label}", test_set.evidence(first, before))
        contenders.append(Contender(f"second {after.label}", test_set.evidence(second, after), baseline=baseline))
    tests = list(decide(contenders).tests.values())
    if first.record.id == second.record.id and len(pairs) == 1:
        # Naming a run's winner does not undo the choice that was made on its test data.
        before, after = (first.find(system.label) for system in pairs[0])
        answer = Answer(first, measure)
        own = answer.test(before, after) if after is answer.baseline else answer.test(after, before)
        tests = [replace(own, system=tests[0].system, baseline=tests[0].baseline)]
    return [
        ComparedPair(*pair, test, _by_utterance(first, second, pair)) for pair, test in zip(pairs, tests, strict=True)
    ]
