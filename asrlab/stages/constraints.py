"""Generated phrases, the n-tuples that they cover, and searches that follow only those."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrlab.arrays import Array
from asrlab.errors import require
from asrlab.lm.adapt.generate import Phrase, generate_phrases
from asrlab.lm.model import NgramModel
from asrlab.lm.text import UNK, Text, ids_in
from asrlab.stages.bench import Bench
from asrlab.stages.options import SearchOptions
from asrlab.stages.recognition import FirstPass, SpeechSet
from asrlab.stages.spaces import Constraint, Space
from asrlab.stages.texts import load_text, stored_text
from asrlab.text.normalise import END, START
from asrlab.text.textfile import write_text
from asrlab.tracking.records import Coverage, Curve, System
from asrlab.workspace.cache import Stage

_CURVE_POINTS = 20
_TEST_SHARE = 5


def tuples_of(phrase: Sequence[str], n: int) -> set[Phrase]:
    padded = (START,) * (n - 1) + (*phrase, END)
    return {padded[i : i + n] for i in range(len(phrase) + 1)}


def _all_tuples(phrases: Iterable[Phrase], n: int) -> set[Phrase]:
    return {found for phrase in phrases for found in tuples_of(phrase, n)}


def coverage(
    known: Sequence[Phrase], added: Sequence[Phrase], test: Sequence[Phrase], n: int
) -> list[tuple[float, float]]:
    """The percentage of the test text's distinct n-tuples that are covered, against the number of phrases added."""
    wanted = _all_tuples(test, n)
    missing = wanted - _all_tuples(known, n)
    marks = {round(len(added) * (i / _CURVE_POINTS) ** 2) for i in range(_CURVE_POINTS + 1)}
    points: list[tuple[float, float]] = []
    for count in range(len(added) + 1):
        if count:
            missing -= tuples_of(added[count - 1], n)
        if count in marks:
            points.append((count, 100 * (1 - len(missing) / len(wanted))))
    return points


def phrases_of(text: Stage, unit: str) -> list[Phrase]:
    sentences = load_text(text).sentences()
    return [tuple("".join(words)) for words in sentences] if unit == "character" else list(sentences)


def generate(bench: Bench, phrases: Sequence[Phrase], options: SearchOptions) -> Stage:
    count, threshold = options.phrases, options.threshold
    key = ["\n".join(map(" ".join, phrases)), count, threshold]
    return stored_text(bench, "generate", key, lambda: Text.of(generate_phrases(phrases, count, threshold)))


def write_phrases(bench: Bench, phrases: Stage, unit: str) -> None:
    joiner = "" if unit == "character" else " "
    lines = (joiner.join(phrase) + "\n" for phrase in load_text(phrases).sentences())
    write_text(bench.file("generated.txt"), "".join(lines))


class CoverageStudy(NamedTuple):
    curve: Curve
    systems: list[System]
    generated: Stage


def study_coverage(bench: Bench, text: Stage, test: Stage | None, options: SearchOptions, seed: int) -> CoverageStudy:
    """Some real phrases are held back to set beside the generated ones. Without `test`, every fifth is the test."""
    real = phrases_of(text, options.unit)
    phrases = [real[i] for i in np.random.default_rng(seed).permutation(len(real))]
    if test:
        tested = phrases_of(test, options.unit)
    else:
        tested, phrases = phrases[: len(real) // _TEST_SHARE], phrases[len(real) // _TEST_SHARE :]
    require(tested, "text.general has too few phrases to hold some back. Give text.test.")
    cut = round(len(phrases) * options.held_back)
    held, known = phrases[:cut], phrases[cut:]
    generated = generate(bench, known, options)
    lines = {
        "generated": coverage(known, list(load_text(generated).sentences()), tested, options.coverage_order),
        "real": coverage(known, held, tested, options.coverage_order),
    }
    points = {"text": lines["real"][0], "text+generated": lines["generated"][-1], "text+held_back": lines["real"][-1]}
    systems = [
        System(name, constraint=Coverage(share / 100, phrases=len(known) + added))
        for name, (added, share) in points.items()
    ]
    title = f"Test {options.coverage_order}-tuples covered (%)"
    return CoverageStudy(Curve("coverage", "Phrases added", title, lines), systems, generated)


@dataclass(frozen=True)
class AllowedTuples:
    """The n-tuples of some texts."""

    texts: Sequence[Stage]
    n: int
    tuples: set[Phrase]

    @classmethod
    def of(cls, texts: Sequence[Stage], n: int) -> AllowedTuples:
        return cls(texts, n, _all_tuples((phrase for text in texts for phrase in phrases_of(text, "word")), n))

    def _ids(self, lm: NgramModel) -> Array:
        ordered = sorted(self.tuples)
        ids = ids_in(lm.words, (word for own in ordered for word in own)).reshape(len(ordered), -1)
        return np.asarray(ids[(ids != UNK).all(axis=1)])

    @property
    def constraint(self) -> Constraint:
        return Constraint([self.texts, self.n], self._ids)

    def share_of(self, sentences: Sequence[Sequence[str]]) -> float:
        return sum(tuples_of(words, self.n) <= self.tuples for words in sentences) / len(sentences)


def _effort(speech: SpeechSet, first: FirstPass) -> float | None:
    efforts = [found.effort for found in first.hypotheses.values() if found.effort is not None]
    frames = speech.seconds / speech.setup.model.front_end.frame_seconds
    return sum(efforts) / frames if efforts else None


def score_free(speech: SpeechSet, free: FirstPass) -> System:
    return replace(speech.score(free), constraint=Coverage(1.0, effort_per_frame=_effort(speech, free)))


def search_within(
    speech: SpeechSet, name: str, space: Space, allowed: AllowedTuples, free: FirstPass, fall_back: bool
) -> System:
    """With `fall_back`, an utterance that nothing allowed fits gets the free search's result."""
    first = speech.decode(name, speech.prepare(space), may_fail=True)
    hypotheses = dict(first.hypotheses)
    outside = sorted(key for key, found in hypotheses.items() if found.failure)
    if fall_back:
        for key in outside:
            seconds = free.hypotheses[key].seconds + hypotheses[key].seconds
            hypotheses[key] = replace(free.hypotheses[key], seconds=seconds)
    first = replace(first, hypotheses=hypotheses)
    covered = allowed.share_of(list(speech.card.said.values()))
    facts = Coverage(covered, outside=outside, effort_per_frame=_effort(speech, first))
    return replace(speech.score(first, [free.name]), constraint=facts)
