"""Which system is best, on what data it was chosen, and whether its lead over the baseline is real.

`decide` is the one place that says so. The terminal, the report, `compare`, sweeps and MLflow show what it returns.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from asrlab.results.evidence import Evidence
from asrlab.scoring import significance

LEVEL = 0.05
_ENOUGH_SPEAKERS = 10

Conclusion = Literal["real", "chance", "too few", "repeats", "not paired"]


@dataclass(frozen=True)
class Contender:
    name: str
    evidence: Evidence
    dev_figure: float | None = None
    baseline: Contender | None = None  # what it is tested against; None if it is a baseline itself


def _can_tell(units: int, comparisons: int) -> bool:
    """Return whether a gain that so many units all share would be significant, after the correction."""
    return comparisons * 2.0 ** (1 - units) < LEVEL


def has_enough_speakers(evidence: Evidence, comparisons: int) -> bool:
    return evidence.speaker_count >= _ENOUGH_SPEAKERS or _can_tell(evidence.speaker_count, comparisons)


def _units(evidence: Evidence, by_speaker: bool) -> Evidence:
    return evidence.by_speaker() if by_speaker else evidence


def interval_of(evidence: Evidence, by_speaker: bool) -> tuple[float, float] | None:
    """Return the 95% interval of a system's figure."""
    units = _units(evidence, by_speaker)
    bounds = significance.rate_interval(units.losses, units.sizes)
    return bounds and (units.figure_of(bounds[0]), units.figure_of(bounds[1]))


@dataclass(frozen=True)
class PairedTest:
    """A system against its baseline, on the same new sentences."""

    system: Contender
    baseline: Contender
    by_speaker: bool  # if not, there are too few speakers, and the test holds for these alone
    p: float | None  # two-sided; None if the two cannot be paired
    p_corrected: float | None  # for the choice among `comparisons` systems, by Holm's method
    comparisons: int

    @property
    def gain(self) -> float:
        """The relative fall of the figure."""
        before = self.baseline.evidence.figure
        return 1 - self.system.evidence.figure / before if before else 0.0

    @property
    def difference(self) -> float:
        return self.system.evidence.figure - self.baseline.evidence.figure

    @property
    def difference_interval(self) -> tuple[float, float] | None:
        """The 95% interval of the difference in error rate."""
        system, baseline = (_units(side.evidence, self.by_speaker) for side in (self.system, self.baseline))
        if self.p is None:
            return None
        return significance.rate_interval(system.losses, system.sizes, baseline=(baseline.losses, baseline.sizes))

    @property
    def conclusion(self) -> Conclusion:
        evidence = self.system.evidence
        if self.p_corrected is None:
            return "not paired"
        if evidence.is_all_repeats:
            return "repeats"
        if not _can_tell(len(evidence.keys), self.comparisons):
            return "too few"
        return "real" if self.p_corrected < LEVEL else "chance"


def paired_test(system: Contender, baseline: Contender, by_speaker: bool) -> PairedTest:
    """Test one pair, without any correction."""
    p = None
    if system.evidence.pairs_with(baseline.evidence):
        differences = _units(system.evidence, by_speaker).losses - _units(baseline.evidence, by_speaker).losses
        p = significance.sign_flip_test(differences)
    return PairedTest(system, baseline, by_speaker, p, p, 1)


@dataclass(frozen=True)
class Verdict:
    chosen: Contender
    is_chosen_on_dev: bool
    by_speaker: bool
    tests: Mapping[str, PairedTest]  # by the name of each contender that has a baseline

    @property
    def test(self) -> PairedTest | None:
        """The chosen system's test. It is None if that is a baseline."""
        return self.tests.get(self.chosen.name)

    @property
    def baseline(self) -> Contender:
        return self.chosen.baseline or self.chosen

    @property
    def interval(self) -> tuple[float, float] | None:
        return interval_of(self.chosen.evidence, self.by_speaker)


def rank(contenders: Sequence[Contender]) -> list[Contender]:
    """Return the contenders, best first: by development data if all have some. A tie goes to a baseline."""
    on_dev = all(contender.dev_figure is not None for contender in contenders)

    def merit(contender: Contender) -> tuple[float | None, bool]:
        return contender.dev_figure if on_dev else contender.evidence.figure, contender.baseline is not None

    return sorted(contenders, key=merit)


def decide(contenders: Sequence[Contender], losers: int = 0) -> Verdict:
    """Choose the best contender, and test each against its baseline. A choice on the test data is corrected for.

    `losers` counts any others that the test data have put out already.
    """
    on_dev = len(contenders) > 1 and all(contender.dev_figure is not None for contender in contenders)
    pairs = [(contender, contender.baseline) for contender in contenders if contender.baseline]
    comparisons = 1 if on_dev else max(len(pairs) + losers, 1)
    by_speaker = has_enough_speakers(contenders[0].evidence, comparisons)
    tests = {system.name: paired_test(system, baseline, by_speaker) for system, baseline in pairs}
    if not on_dev:
        plain = {name: test.p for name, test in tests.items() if test.p is not None}
        for name, p in zip(plain, significance.holm(list(plain.values()), comparisons), strict=True):
            tests[name] = replace(tests[name], p_corrected=p, comparisons=comparisons)
    return Verdict(rank(contenders)[0], on_dev, by_speaker, tests)
