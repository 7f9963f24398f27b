"""One run's verdict: who contends, what each system is tested against, and the answer in plain words."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from asrlab.results.evidence import Measure, TestSet, is_measured, measure_of
from asrlab.results.records import CONTROL, System
from asrlab.results.stored import Result
from asrlab.results.verdict import Contender, PairedTest, Verdict, decide, paired_test
from asrlab.results.wording import conclusion_text, figure_text, measure_text, scope_text


def baseline_of(result: Result, measure: Measure) -> System:
    measured = [system for system in result.findings.final_systems if is_measured(system, measure)]
    return next((system for system in measured if system.name == result.findings.baseline), measured[0])


def challengers_of(result: Result, measure: Measure) -> list[System]:
    """Return the systems that may beat the baseline. Beside `control`, those are the ones that share its search."""
    baseline = baseline_of(result, measure)
    return [
        system
        for system in result.findings.final_systems
        if is_measured(system, measure) and not system.is_oracle and system is not baseline
        if system.iteration or baseline.name != CONTROL
    ]


class Answer:
    """The verdict of a run that has references, and the test of any of its systems against another."""

    def __init__(self, result: Result, measure: Measure) -> None:
        self.result = result
        self.measure = measure
        self.baseline = baseline_of(result, measure)
        self.test_set = TestSet([result], measure)

    @classmethod
    def of(cls, result: Result) -> Answer | None:
        measure = measure_of(result)
        return cls(result, measure) if measure and not result.findings.dev_only else None

    def contender(self, system: System) -> Contender:
        if self.measure == "perplexity":
            dev_figure = self.test_set.dev_perplexity(self.result, system)
        else:
            dev_figure = system.recognition.dev_wer if system.recognition else None
        return Contender(system.label, self.test_set.evidence(self.result, system), dev_figure)

    @cached_property
    def verdict(self) -> Verdict:
        baseline = self.contender(self.baseline)
        challengers = map(self.contender, challengers_of(self.result, self.measure))
        return decide([baseline, *(replace(challenger, baseline=baseline) for challenger in challengers)])

    @property
    def chosen(self) -> System:
        return self.result.find(self.verdict.chosen.name)

    def test(self, system: System, against: System) -> PairedTest:
        """Return the verdict's own test of this pair if it has one, and otherwise the same test uncorrected."""
        if against is self.baseline and system.label in self.verdict.tests:
            return self.verdict.tests[system.label]
        return paired_test(self.contender(system), self.contender(against), self.verdict.by_speaker)

    def row_test(self, system: System) -> PairedTest | None:
        """Return the test that a system's row shows. A step on the way to the baseline meets the step before it."""
        if not is_measured(system, self.measure):
            return None
        labels = [each.label for each in self.result.findings.systems]
        is_later = labels.index(system.label) > labels.index(self.baseline.label)
        if not system.is_oracle and (is_later or system is self.chosen) and system is not self.baseline:
            return self.test(system, self.baseline)
        comparisons = system.recognition.comparisons if system.recognition else ()
        return self.test(system, self.result.find(comparisons[0].against)) if comparisons else None

    def _other_searches(self) -> list[str]:
        """Return a sentence for each system that `control` keeps out of the verdict, and that beats the chosen one."""
        contenders = [self.baseline, *challengers_of(self.result, self.measure)]
        others = [system for system in self.result.findings.final_systems if system.recognition]
        outside = [self.contender(system) for system in others if not (system.is_oracle or system in contenders)]
        return [
            f"The decoder's own search does better: {other.name} has {figure_text(other.evidence)}. "
            "adapt.fast=false gives that search to every system."
            for other in outside
            if other.evidence.figure < self.verdict.chosen.evidence.figure
        ]

    @cached_property
    def _fold_curve(self) -> list[System]:
        """The systems of adapt.fold_counts, if only the test speech could choose among them."""
        systems = [
            system
            for system in challengers_of(self.result, self.measure)
            if system.adaptation and system.name.endswith(f"_k{system.adaptation.folds}")
        ]
        return systems if len(systems) > 1 and not self.verdict.is_chosen_on_dev else []

    @property
    def has_winner(self) -> bool:
        return self.chosen not in self._fold_curve

    def _curve_sentences(self) -> list[str]:
        tests = [self.verdict.tests[system.label] for system in self._fold_curve]
        ordered = sorted((test.system.evidence for test in tests), key=lambda evidence: evidence.figure)
        gains = sum(test.conclusion == "real" and test.difference < 0 for test in tests)
        before = f"{figure_text(tests[0].baseline.evidence)} ({self.baseline.name})"
        return [
            f"Depending on the number of folds, cross-validation takes the {measure_text(ordered[0])} from {before} to "
            f"between {figure_text(ordered[0])} and {figure_text(ordered[-1])}{scope_text(ordered[0])}.",
            f"The gain passes the corrected test for {gains} of the {len(tests)} numbers. The test speech chooses none "
            "of them: see the curve wer_by_folds, or set corpus.dev.",
        ]

    def sentences(self) -> list[str]:
        if not self.has_winner:
            return self._curve_sentences()
        verdict, evidence = self.verdict, self.verdict.chosen.evidence
        measure = measure_text(evidence)
        figure = figure_text(evidence, verdict.interval) + scope_text(evidence)
        dev_data = "development text" if self.measure == "perplexity" else "development speech"
        if verdict.test is None:
            if verdict.is_chosen_on_dev:
                first = f"The {dev_data} chose the baseline, {self.baseline.name}. Its test {measure} is {figure}."
            elif self.baseline.name == CONTROL and verdict.tests:
                first = f"No scheme beats control, the unadapted model in the same search. Its {measure} is {figure}."
            else:
                others = ", and no other system does better" if verdict.tests else ""
                first = f"The {measure} of {self.baseline.name} is {figure}{others}."
            return [first, *self._other_searches()]
        basis = f" on the {dev_data}" if verdict.is_chosen_on_dev else ""
        before = f"{figure_text(verdict.baseline.evidence)} ({self.baseline.name})"
        first = f"The system {self.chosen.name} is best{basis}: it takes the {measure} from {before} to {figure}."
        return [first, conclusion_text(verdict.test), *self._other_searches()]

    def to_json(self) -> dict[str, Any]:
        """Return the verdict as result.json has it."""
        stored = verdict_json(self.verdict)
        if not self.has_winner:
            stored |= dict.fromkeys(("system", "figure", "interval", "chosen_on", "p", "p_corrected", "conclusion"))
        return {**stored, "sentences": self.sentences()}


def verdict_json(verdict: Verdict) -> dict[str, Any]:
    test = verdict.test
    return {
        "measure": verdict.chosen.evidence.measure,
        "system": verdict.chosen.name,
        "figure": verdict.chosen.evidence.figure,
        "interval": verdict.interval,
        "chosen_on": "development" if verdict.is_chosen_on_dev else "test",
        "baseline": verdict.baseline.name,
        "baseline_figure": verdict.baseline.evidence.figure,
        "resampled": "speakers" if verdict.by_speaker else "sentences",
        "p": test and test.p,
        "p_corrected": test and test.p_corrected,
        "comparisons": test.comparisons if test else 0,
        "conclusion": test and test.conclusion,
    }
