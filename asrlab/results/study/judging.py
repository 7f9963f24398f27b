"""The figures by which a study's candidates are chosen and tested."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from asrlab.results.evidence import Evidence, Measure, TestSet, measure_of
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.results.study.points import Outcome

_NOT_OF_THE_LM = re.compile(r"(decoder|adapt|estimator|scheme|model|corpus)\b|lm\.(max_ngrams|rescore|share)")


class Entrant(NamedTuple):
    """One system at one setting of the swept keys, with each of its replicates."""

    setting: str
    runs: Sequence[tuple[Outcome, System]]

    @property
    def point(self) -> Outcome:
        return self.runs[0][0]

    @property
    def system(self) -> System:
        return self.runs[0][1]

    @property
    def name(self) -> str:
        return f"{self.setting}, system {self.system.label}"

    @property
    def is_tested(self) -> bool:
        return all(point.is_tested for point, _ in self.runs)


def candidates_of(
    points: Iterable[Outcome], replicates: Collection[str], systems_of: Callable[[Result], Iterable[System]]
) -> list[Entrant]:
    runs: dict[tuple[str, str], list[tuple[Outcome, System]]] = {}
    for point in points:
        setting = point.setting(replicates)
        for system in systems_of(point.result):
            runs.setdefault((setting, system.label), []).append((point, system))
    return [Entrant(setting, setting_runs) for (setting, _), setting_runs in runs.items()]


class Judge:
    """Gives the figures of the candidates of one test set. Without references, its `measure` is None."""

    def __init__(self, points: Sequence[Outcome]) -> None:
        self.measure = next(filter(None, (measure_of(point.result) for point in points)), None)
        tested = [point.result for point in points if point.is_tested]
        self.test_set = TestSet(tested, self.measure or "wer")

    def dev_measure(self, candidates: Sequence[Entrant], keys: Collection[str]) -> Measure | None:
        """Return what development data say of every candidate, if they say anything that these keys can change."""
        systems = [system for candidate in candidates for _, system in candidate.runs]
        if all(system.recognition and system.recognition.dev_wer is not None for system in systems):
            return self.measure
        has_dev_text = all(system.language and system.language.dev_perplexity for system in systems)
        is_of_the_lm = self.measure == "perplexity" or not any(map(_NOT_OF_THE_LM.match, keys))
        return "perplexity" if has_dev_text and is_of_the_lm else None

    def figure(self, candidate: Entrant, dev_measure: Measure | None) -> float:
        """Return the figure by which a candidate is chosen: that of `dev_measure`, or else the test figure."""

        def of_run(result: Result, system: System) -> float:
            if dev_measure is None:
                return self.test_set.figure(result, system)
            if dev_measure == "perplexity":
                return self.test_set.dev_perplexity(result, system) or 0.0
            return (system.recognition and system.recognition.dev_wer) or 0.0

        return fmean(of_run(point.result, system) for point, system in candidate.runs)

    def replicates(self, candidate: Entrant, with_repeats: bool = False) -> list[Evidence]:
        return [self.test_set.evidence(point.result, system, with_repeats) for point, system in candidate.runs]

    def evidence(self, candidate: Entrant) -> Evidence:
        return Evidence.mean(self.replicates(candidate))
