"""What each system lost on each test sentence, read from a result. Every verdict rests on this."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.results.records import System
from asrlab.results.stored import Result
from asrlab.scoring.overlap import Repeated
from asrlab.scoring.significance import in_blocks
from asrlab.scoring.wer import ErrorCounts

Measure = Literal["wer", "cer", "perplexity", "sentence_error_rate"]
"""What systems are judged by. Lower is better in each."""


class _Unit(NamedTuple):
    """An utterance or a sentence, or a block of a long one."""

    key: str
    speaker: str | None  # None for text
    loss: float  # its errors, or its cost in log10
    size: int  # its words, characters or tokens


@dataclass(frozen=True, eq=False)
class Evidence:
    """One system's losses on the test sentences that no training text holds. If all are held, it has them all."""

    measure: Measure
    keys: tuple[str, ...]
    speakers: tuple[str | None, ...]
    losses: Array  # (units,)
    sizes: Array  # (units,)
    sentences: int  # how many the units come from
    has_repeats: bool = False  # whether some test sentences, or parts of them, are left out as repeats
    is_all_repeats: bool = False
    is_synthesised: bool = False

    def figure_of(self, rate: float) -> float:
        return float(10**rate if self.measure == "perplexity" else rate)

    @cached_property
    def figure(self) -> float:
        return self.figure_of(self.losses.sum() / max(self.sizes.sum(), 1))

    @property
    def speaker_count(self) -> int:
        return len(set(self.speakers) - {None})

    def by_speaker(self) -> Evidence:
        """Return the same evidence with one unit for each speaker."""
        names, places = np.unique(np.array(self.speakers, str), return_inverse=True)
        losses = np.bincount(places, self.losses)
        return replace(
            self, keys=tuple(names), speakers=tuple(names), losses=losses, sizes=np.bincount(places, self.sizes)
        )

    def pairs_with(self, other: Evidence) -> bool:
        """Return whether both have the same units. Perplexities must also count the same tokens."""
        has_same_tokens = self.measure != "perplexity" or np.array_equal(self.sizes, other.sizes)
        return self.measure == other.measure and self.keys == other.keys and has_same_tokens

    @classmethod
    def mean(cls, replicates: Sequence[Evidence]) -> Evidence:
        """Return the mean of runs that differ only in their seed."""
        losses = np.mean([each.losses for each in replicates], axis=0)
        return replace(replicates[0], losses=losses, sizes=np.mean([each.sizes for each in replicates], axis=0))


def measure_of(result: Result) -> Measure | None:
    """Return what this run's systems are judged by, or None if it has no references."""
    systems = result.findings.systems
    if any(system.meanings for system in systems):
        return "sentence_error_rate"
    if any(system.recognition for system in systems):
        return "cer" if result.scoring.characters else "wer"
    return "perplexity" if any(system.language for system in systems) else None


def is_measured(system: System, measure: Measure) -> bool:
    parts = {"sentence_error_rate": system.meanings, "perplexity": system.language}
    return parts.get(measure, system.recognition) is not None


class TestSet:
    """The test sentences that some results share, without those that any of their training texts holds.

    An utterance on which a decoder crashed in any of them is left out too. Perplexities are over the union of the
    results' vocabularies.
    """

    def __init__(self, results: Sequence[Result], measure: Measure) -> None:
        self._results = results
        self.measure = measure
        self._repeated = Repeated.union(result.findings.repeated for result in results)
        self._lost = {result.listed_id(key) for result in results for key in result.record.faults}
        self._evidence: dict[tuple[Path, str, bool], Evidence] = {}
        self._blocks: dict[tuple[object, ...], list[_Unit]] = {}  # most systems give most utterances the same words

    @cached_property
    def _vocabulary(self) -> frozenset[str]:
        return frozenset().union(*{result.vocabulary for result in self._results})

    def _added_costs(self, result: Result, unknown: Sequence[tuple[int, str, float]]) -> list[tuple[int, float]]:
        """Return the sentence and the cost of each word that only other results know. They share `<unk>` equally."""
        lacking = len(self._vocabulary) - len(result.vocabulary)
        return [(place, cost + math.log10(lacking)) for place, word, cost in unknown if word in self._vocabulary]

    def _text_units(self, result: Result, system: System, repeated: Repeated) -> list[_Unit]:
        scores = system.language
        assert scores is not None
        if scores.sentence_scores is None:  # release 0.1 stored the total alone
            return [_Unit("all", None, math.log10(scores.perplexity), 1)]
        costs = json.loads(result.read_file(scores.sentence_scores))
        if scores.unknown_scores:
            for place, cost in self._added_costs(result, json.loads(result.read_file(scores.unknown_scores))["test"]):
                costs[place] = costs[place][0] + cost, costs[place][1] + 1
        units = (_Unit(str(number), None, *sentence) for number, sentence in enumerate(costs, 1))
        return [unit for unit in units if not repeated.touches(unit.key)]

    def _meaning_units(self, result: Result, system: System, repeated: Repeated) -> list[_Unit]:
        assert system.meanings is not None
        outputs = result.transcripts(system.meanings.hypotheses)
        return [
            _Unit(key, None, outputs.get(key) != meaning, 1)
            for key, meaning in result.references.items()
            if not repeated.touches(key)
        ]

    def _speech_units(self, result: Result, system: System, repeated: Repeated) -> list[_Unit]:
        assert system.output is not None
        first = self._results[0]
        scoring = first.scoring
        hypotheses = result.transcripts(system.output.hypotheses)
        units = []
        for key, reference in first.references.items():
            if key in repeated.sentences or key in self._lost:
                continue
            hypothesis = hypotheses.get(key, ())
            identity = key, repeated is self._repeated, *hypothesis
            if identity not in self._blocks:
                alignment = repeated.new_part(key, scoring.align(reference, hypothesis), reference, scoring)
                blocks = map(ErrorCounts.of, in_blocks(alignment, len(scoring.units(reference))))
                speaker = first.speakers.get(key, "speaker")
                self._blocks[identity] = [_Unit(key, speaker, counts.errors, counts.words) for counts in blocks]
            units += self._blocks[identity]
        return units

    def evidence(self, result: Result, system: System, with_repeats: bool = False) -> Evidence:
        """Return the evidence of one system of one of the results. No test may rest on that `with_repeats`."""
        repeated = Repeated() if with_repeats and self._repeated else self._repeated
        identity = result.folder, system.label, repeated is self._repeated
        if identity not in self._evidence:
            readers = {"perplexity": self._text_units, "sentence_error_rate": self._meaning_units}
            read = readers.get(self.measure, self._speech_units)
            new = read(result, system, repeated)
            units = new or read(result, system, Repeated())
            self._evidence[identity] = Evidence(
                self.measure,
                keys=tuple(unit.key for unit in units),
                speakers=tuple(unit.speaker for unit in units),
                losses=np.array([unit.loss for unit in units], float),
                sizes=np.array([unit.size for unit in units], float),
                sentences=len({unit.key for unit in units}),
                has_repeats=bool(new and repeated),
                is_all_repeats=bool(units and not new),
                is_synthesised=bool(system.synthesised),
            )
        return self._evidence[identity]

    def figure(self, result: Result, system: System) -> float:
        """Return the figure of `evidence`. Where no sentence is left out, the result has it already."""
        is_stored = self.measure in ("wer", "cer") and not (self._repeated or self._lost)
        return system.wer if is_stored and system.wer is not None else self.evidence(result, system).figure

    def dev_perplexity(self, result: Result, system: System) -> float | None:
        scores = system.language
        if scores is None or scores.dev_perplexity is None or scores.unknown_scores is None:
            return scores.dev_perplexity if scores else None
        stored = json.loads(result.read_file(scores.unknown_scores))
        added = [cost for _, cost in self._added_costs(result, stored["dev"])]
        cost = math.log10(scores.dev_perplexity) * stored["dev_tokens"] + sum(added)
        return float(10 ** (cost / (stored["dev_tokens"] + len(added))))
