"""recipe=search_space: generate phrases from text, and let the decoder follow only the n-tuples that they hold."""

from __future__ import annotations

from dataclasses import replace

from asrlab.errors import require
from asrlab.running.run import Run
from asrlab.stages.constraints import (
    AllowedTuples,
    generate,
    phrases_of,
    score_free,
    search_within,
    study_coverage,
    write_phrases,
)
from asrlab.tracking.records import Findings

_SHOWN = ("sentence_accuracy", "search_seconds")


def search_space(run: Run) -> Findings:
    options, speech = run.config.search, None
    if run.corpus:
        require(options.unit == "word", "a decoder is constrained over words. Set search.unit=word.")
        require(run.corpus.references, "this recipe compares error rates, so its corpus needs some transcripts.")
        speech = run.speech(run.setup(tuples=True))
    text = run.required_text("general")
    study = study_coverage(run.bench, text, run.text("test"), options, run.config.settings.seed)
    if speech is None:
        write_phrases(run.bench, study.generated, options.unit)
        return Findings(study.systems, [study.curve], show=_SHOWN)

    # A constrained search is not rescored, so the free one must not be either.
    run = replace(run, config=replace(run.config, lm=replace(run.config.lm, rescore=False)))
    lm = run.language_models().base()
    generated = generate(run.bench, phrases_of(text, options.unit), options)
    write_phrases(run.bench, generated, options.unit)
    free = speech.decode("none", speech.prepare(run.space(speech.setup, lm)))
    systems = [*speech.score_without_lm(free), score_free(speech, free)]
    for suffix, texts in (("", [text]), ("_generated", [text, generated])):
        for n in options.orders:
            allowed = AllowedTuples.of(texts, n)
            space = run.space(speech.setup, lm, allowed.constraint)
            fall_back = options.outside == "unconstrained"
            systems.append(search_within(speech, f"n{n}{suffix}", space, allowed, free, fall_back))
    return Findings(systems, [study.curve], free.facts, show=_SHOWN)
