"""Generated phrases, the n-tuples that they cover, and searches that follow only those."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrlab.asr.recogniser import Recogniser
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.lm.adapt.generate import Phrase, generate_phrases
from asrlab.lm.model import NgramModel
from asrlab.lm.text import UNK, Text, ids_in
from asrlab.pipeline.assemble.spaces import Constraint
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.pipeline.lm.texts import load_text, stored_text
from asrlab.pipeline.options import SearchOptions
from asrlab.results.records import Coverage, Curve, System, Timing
from asrlab.text.bunsetsu import bunsetsu
from asrlab.text.normalise import END, START
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext

_CURVE_POINTS = 20
_TEST_SHARE = 5


def tuples_of(phrase: Sequence[str], n: int) -> set[Phrase]:
    padded = (START,) * (n - 1) + (*phrase, END)
    return {padded[i : i + n] for i in range(len(phrase) + 1)}


def _all_tuples(phrases: Iterable[Phrase], n: int) -> set[Phrase]:
    return {ngram for phrase in phrases for ngram in tuples_of(phrase, n)}


def coverage(
    known: Sequence[Phrase], added: Sequence[Phrase], test: Sequence[Phrase], n: int
) -> list[tuple[float, float]]:
    """Return the percentage of the test text's distinct n-tuples that are covered, against the number
    of phrases added.
    """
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


def phrases_of(text: Stage, phrase: str = "sentence") -> list[Phrase]:
    """Return a text's phrases, each as a tuple of words."""
    sentences = list(load_text(text).sentences())
    return [unit for words in sentences for unit in bunsetsu(words)] if phrase == "bunsetsu" else sentences


def stored_phrases(context: RunContext, phrases: Sequence[Phrase]) -> Stage:
    return stored_text(context, "text", "\n".join(map(" ".join, phrases)), lambda: Text.of(phrases))


def real_worth(real: Sequence[tuple[float, float]], share: float) -> float | None:
    """Return how many real phrases it takes to cover this share. None if all of them cover less."""
    for (few, low), (many, high) in itertools.pairwise(real):
        if low <= share <= high:
            return few + (many - few) * (share - low) / (high - low) if high > low else few
    return None


def generate(context: RunContext, phrases: Sequence[Phrase], options: SearchOptions) -> Stage:
    count, threshold = options.phrases, options.threshold
    key = ["\n".join(map(" ".join, phrases)), count, threshold]
    return stored_text(context, "generate", key, lambda: Text.of(generate_phrases(phrases, count, threshold)))


def write_phrases(context: RunContext, phrases: Stage, unit: str) -> None:
    joiner = "" if unit == "character" else " "
    lines = (joiner.join(phrase) + "\n" for phrase in load_text(phrases).sentences())
    write_text(context.file("generated.txt"), "".join(lines))


class CoverageStudy(NamedTuple):
    curve: Curve
    systems: list[System]
    generated: Stage


def _divided(
    real: Sequence[Phrase], test: Sequence[Phrase] | None, options: SearchOptions, seed: int
) -> tuple[Sequence[Phrase], Sequence[Phrase], Sequence[Phrase]]:
    """Return the known, held-back and tested phrases."""
    phrases = [real[i] for i in np.random.default_rng(seed).permutation(len(real))]
    if test is None:
        size = options.test_size or len(real) // _TEST_SHARE
        test, phrases = phrases[:size], phrases[size:]
    require(test and phrases, f"text.general has {len(real):,} phrases, too few to hold some back. Give text.test.")
    wanted = options.train_size
    require((wanted or 0) <= len(phrases), f"search.train_size: only {len(phrases):,} phrases are left. Lower it.")
    cut = len(phrases) - wanted if wanted else round(len(phrases) * options.held_back)
    return phrases[cut:], phrases[:cut], test[: options.test_size]


def study_coverage(
    context: RunContext, real: Sequence[Phrase], test: Sequence[Phrase] | None, options: SearchOptions, seed: int
) -> CoverageStudy:
    """Measure how well generated phrases cover the test text.

    Some real phrases are held back to set beside the generated ones. Without `test`, a fifth are the test.
    """
    known, held, tested = _divided(real, test, options, seed)
    generated = generate(context, known, options)
    lines = {
        "generated": coverage(known, list(load_text(generated).sentences()), tested, options.coverage_order),
        "real": coverage(known, held, tested, options.coverage_order),
    }
    points = {"text": lines["real"][0], "text+generated": lines["generated"][-1], "text+held_back": lines["real"][-1]}
    made, n = phrases_of(generated), options.coverage_order
    numbered = {str(number): phrase for number, phrase in enumerate(tested, 1)}
    repeated = find_repeats(context, numbered, {"text.general": stored_phrases(context, known)})
    assert repeated is not None

    def system(name: str, added: Sequence[Phrase]) -> System:
        covered = _all_tuples([*known, *added], n)

        def share_of(numbers: Sequence[str]) -> float:
            wanted = _all_tuples((numbered[number] for number in numbers), n)
            return len(wanted & covered) / len(wanted)

        share = points[name][1]
        worth = real_worth(lines["real"], share) if name == "text+generated" else None
        facts = Coverage(share / 100, len(known) + len(added), worth=worth, coverage_repeats=repeated.figures(share_of))
        return System(name, constraint=facts)

    systems = [system(name, added) for name, added in zip(points, ([], made, held), strict=True)]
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
        return cls(texts, n, _all_tuples((phrase for text in texts for phrase in phrases_of(text)), n))

    def _ids(self, lm: NgramModel) -> Array:
        ordered = sorted(self.tuples)
        ids = ids_in(lm.words, (word for ngram in ordered for word in ngram)).reshape(len(ordered), -1)
        return np.asarray(ids[(ids != UNK).all(axis=1)])

    @property
    def constraint(self) -> Constraint:
        return Constraint([self.texts, self.n], self._ids)

    def share_of(self, sentences: Sequence[Sequence[str]]) -> float:
        return sum(tuples_of(words, self.n) <= self.tuples for words in sentences) / len(sentences)


def _effort(speech: SpeechSet, first: FirstPass) -> float | None:
    efforts = [hypothesis.cost.effort for hypothesis in first.hypotheses.values() if hypothesis.cost.effort is not None]
    frames = speech.seconds / first.decoder.model.front_end.frame_seconds
    return sum(efforts) / frames if efforts else None


def _timed(system: System, first: FirstPass, seconds: float) -> System:
    """Return the system with its search time, and with any retries counted apart."""
    costs = [hypothesis.cost for hypothesis in first.hypotheses.values()]
    scoring, retries = sum(cost.scoring_seconds for cost in costs), sum(cost.retry_seconds for cost in costs)
    search = sum(cost.seconds for cost in costs) - retries
    timing = Timing(search, search / max(seconds, 1e-9), scoring, retries)
    return replace(system, timing=timing)


def score_free(speech: SpeechSet, free: FirstPass) -> System:
    system = _timed(speech.score(free), free, speech.seconds)
    return replace(system, constraint=Coverage(1.0, effort_per_frame=_effort(speech, free)))


def search_within(
    speech: SpeechSet, name: str, recogniser: Recogniser, covered: float, free: FirstPass, fall_back: bool
) -> System:
    """Decode within one search space.

    With `fall_back`, an utterance that nothing allowed fits gets the free search's result, as a retry.
    """
    first = speech.decode(name, recogniser)
    hypotheses = dict(first.hypotheses)
    outside = sorted(key for key, hypothesis in hypotheses.items() if hypothesis.failure)
    if fall_back:
        for key in outside:
            tried, again = hypotheses[key].cost, free.hypotheses[key].cost
            hypotheses[key] = free.hypotheses[key].with_cost(
                seconds=tried.seconds + again.seconds,
                retry_seconds=tried.retry_seconds + again.seconds,
                scoring_seconds=tried.scoring_seconds,
            )
    first = replace(first, hypotheses=hypotheses)
    system = _timed(speech.score(first, [free.name], may_fail=True), first, speech.seconds)
    p = speech.scorer.sentence_test(name, free.name)
    return replace(
        system, constraint=Coverage(covered, outside=outside, effort_per_frame=_effort(speech, first), p_sentences=p)
    )
