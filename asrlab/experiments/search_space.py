"""recipe=search_space: generate phrases from text, and let the decoder follow only the n-tuples that they hold."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from asrlab.arrays import Array
from asrlab.corpus.normalise import END, START
from asrlab.corpus.textfile import write_text
from asrlab.errors import require
from asrlab.experiments.decoding import FirstPass, SpeechBench
from asrlab.experiments.language import LmBench, Spaces, load_text, stored_text, text_stage
from asrlab.experiments.run import Run
from asrlab.experiments.scorecard import require_some_success
from asrlab.lm.adapt.generate import Phrase, generate_phrases
from asrlab.lm.model import NgramModel
from asrlab.lm.text import UNK, Text, ids_in
from asrlab.tracking.results import curve
from asrlab.workspace.cache import Stage

_CURVE_POINTS = 20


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
    for count, phrase in enumerate([(), *added]):
        missing -= tuples_of(phrase, n) if count else set()
        if count in marks:
            points.append((count, 100 * (1 - len(missing) / len(wanted))))
    return points


def _phrases(run: Run, text: Stage) -> list[Phrase]:
    sentences = load_text(text).sentences()
    return [tuple("".join(s)) for s in sentences] if run.config.search.unit == "character" else list(sentences)


def _generated(run: Run, phrases: Sequence[Phrase]) -> Stage:
    count, threshold = run.config.search.phrases, run.config.search.threshold
    key = ["\n".join(map(" ".join, phrases)), count, threshold]
    return stored_text(run, "generate", key, lambda: Text.of(generate_phrases(phrases, count, threshold)))


def _plot_coverage(run: Run, real: list[Phrase]) -> None:
    """Some real phrases are held back to set beside the generated ones; without text.test, every fifth is the test."""
    options, path = run.config.search, run.text_file("test")
    order = np.random.default_rng(run.config.settings.seed).permutation(len(real))
    phrases = [real[i] for i in order]
    test, phrases = (
        (_phrases(run, text_stage(run, path)), phrases)
        if path
        else (phrases[: len(real) // 5], phrases[len(real) // 5 :])
    )
    require(test, "text.general has too few phrases to hold some back. Give text.test.")
    cut = round(len(phrases) * options.held_back)
    held, known = phrases[:cut], phrases[cut:]
    generated = list(load_text(_generated(run, known)).sentences())
    lines = {
        name: coverage(known, added, test, options.coverage_order)
        for name, added in (("generated", generated), ("real", held))
    }
    title = f"Test {options.coverage_order}-tuples covered (%)"
    run.result["curves"].append(curve("coverage", "Phrases added", title, lines))
    if run.corpus is None:
        points = {
            "text": lines["real"][0],
            "text+generated": lines["generated"][-1],
            "text+held_back": lines["real"][-1],
        }
        run.result["systems"] += [
            {"name": name, "iteration": 0, "phrases": len(known) + added, "coverage": share / 100}
            for name, (added, share) in points.items()
        ]
        _write_phrases(run, generated)


def _write_phrases(run: Run, phrases: Iterable[Phrase]) -> None:
    joiner = "" if run.config.search.unit == "character" else " "
    write_text(run.file("generated.txt"), "".join(joiner.join(phrase) + "\n" for phrase in phrases))


def _tuple_ids(tuples: set[Phrase], lm: NgramModel) -> Array:
    ordered = sorted(tuples)
    ids = ids_in(lm.words, (word for own in ordered for word in own)).reshape(len(ordered), -1)
    return np.asarray(ids[(ids != UNK).all(axis=1)])


def _effort(first: FirstPass, bench: SpeechBench) -> dict[str, Any]:
    efforts = [found.effort for found in first.hypotheses.values() if found.effort is not None]
    frames = bench.seconds / bench.run.model.front_end.frame_seconds
    return {"effort_per_frame": sum(efforts) / frames} if efforts else {}


def _decode(run: Run, bench: SpeechBench, text: Stage, real: list[Phrase]) -> None:
    lm, generated = LmBench(run, None).base(), _generated(run, real)
    invented = list(load_text(generated).sentences())
    _write_phrases(run, invented)
    free = bench.first_pass("none", bench.prepare(bench.spaces.of_lm(lm)))
    require_some_success(free.hypotheses)
    bench.score("none", free, coverage=1.0, **_effort(free, bench))
    references = bench.card.said.values()
    for suffix, sources, phrases in (("", [text], real), ("_generated", [text, generated], real + invented)):
        for n in run.config.search.orders:
            name, allowed = f"n{n}{suffix}", _all_tuples(phrases, n)
            space = bench.spaces.of_lm(lm, tuples=([sources, n], functools.partial(_tuple_ids, allowed)))
            first = bench.first_pass(name, bench.prepare(space))
            outside = sorted(key for key, found in first.hypotheses.items() if found.failure)
            for key in outside if run.config.search.outside == "unconstrained" else ():
                first.hypotheses[key] = replace(
                    free.hypotheses[key], seconds=free.hypotheses[key].seconds + first.hypotheses[key].seconds
                )
            covered = sum(tuples_of(words, n) <= allowed for words in references) / len(references)
            bench.score(name, first, ["none"], coverage=covered, outside=outside, **_effort(first, bench))


def search_space(run: Run) -> None:
    bench = None
    if run.corpus:
        require(run.config.search.unit == "word", "a decoder is constrained over words. Set search.unit=word.")
        bench = SpeechBench(run, Spaces(run, tuples=True))
    text = text_stage(run, run.required_text("general"))
    real = _phrases(run, text)
    run.result["show"] = ["sentence_accuracy", "search_seconds"]
    _plot_coverage(run, real)
    if bench:
        _decode(run, bench, text, real)
