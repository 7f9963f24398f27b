"""recipe=search_space: generate phrases from text, and let the decoder follow only the n-tuples that they hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import require
from asrlab.execution.run import Run
from asrlab.experiments.search_space.constraints import (
    AllowedTuples,
    CoverageStudy,
    generate,
    phrases_of,
    score_free,
    search_within,
    stored_phrases,
    study_coverage,
    write_phrases,
)
from asrlab.experiments.search_space.subwords import in_units
from asrlab.lm.adapt.generate import Phrase
from asrlab.pipeline.decode.first_pass import SpeechSet
from asrlab.pipeline.lm.models import Domain, StoredLm, lm_of_sentences
from asrlab.results.records import Findings

_SHOWN = ("sentence_accuracy", "search_seconds")


def _decode(
    run: Run, speech: SpeechSet, bare: Recogniser, lm: StoredLm, real: list[Phrase], references: Sequence[Phrase]
) -> Findings:
    """Decode within each search space.

    `real` and `references` are the text and the references, in the units of the search.
    """
    options = run.config.search
    text, generated = stored_phrases(run.context, real), generate(run.context, real, options)
    write_phrases(run.context, generated, options.unit)
    free = speech.decode("none", run.builder.with_lm(bare, lm))
    greedy = speech.score_without_lm(free) if options.unit == "word" else []
    systems, fall_back = [*greedy, score_free(speech, free)], options.outside == "unconstrained"
    for suffix, texts in (("", [text]), ("_generated", [text, generated])):
        for n in options.orders:
            allowed = AllowedTuples.of(texts, n)
            recogniser = run.builder.with_lm(bare, lm, allowed.constraint)
            systems.append(
                search_within(speech, f"n{n}{suffix}", recogniser, allowed.share_of(references), free, fall_back)
            )
    return replace(speech.findings(systems, (), free, free.name), show=_SHOWN)


def _study(run: Run, real: list[Phrase], test: list[Phrase] | None) -> CoverageStudy:
    return study_coverage(run.context, real, test, run.config.search, run.config.settings.seed)


def search_space(run: Run) -> Findings:
    # A constrained search is not rescored, so the free one must not be either.
    run = replace(run, config=replace(run.config, lm=replace(run.config.lm, rescore=False)))
    options, text, test_text = run.config.search, run.language.required_text("general"), run.language.text("test")
    real, test = phrases_of(text, options.phrase), phrases_of(test_text, options.phrase) if test_text else None
    if run.corpus is None and options.unit != "phone":
        if options.unit == "character":
            real, test = (
                [tuple("".join(phrase)) for phrase in real],
                test and [tuple("".join(phrase)) for phrase in test],
            )
        study = _study(run, real, test)
        write_phrases(run.context, study.generated, options.unit)
        return Findings(study.systems, [study.curve], show=_SHOWN)

    require(not run.corpus or run.corpus.references, "this recipe compares error rates, so it needs some transcripts.")
    if options.unit == "word":
        bare, speech = run.builder.bare(tuples=True), run.speech()
        study, references = _study(run, real, test), list(map(tuple, speech.scorer.references.values()))
        return replace(_decode(run, speech, bare, run.language.models().base(), real, references), curves=[study.curve])

    bare = run.builder.bare(tuples=True, domain=Domain(text))
    scorer = run.speech().scorer if run.corpus else None
    sentences = [*real, *(test or ()), *(scorer.references.values() if scorer else ())]
    units = in_units(run.context, bare, options.unit, (word for sentence in sentences for word in sentence))
    real = units.phrases(real)
    study = _study(run, real, test and units.phrases(test))
    if scorer is None:
        write_phrases(run.context, study.generated, options.unit)
        return Findings(study.systems, [study.curve], show=_SHOWN)
    speech = run.speech({}, units.corpus(run.segmented_corpus, scorer.references), units.bare.normaliser)
    speech.scorer.overlap = scorer.overlap and replace(scorer.overlap, passages={})  # those count words
    references = [
        tuple(unit for word in words for unit in units.of_word.get(word, [word]))
        for words in scorer.references.values()
    ]
    findings = _decode(run, speech, units.bare, lm_of_sentences(run.context, real, run.config.lm), real, references)
    return replace(findings, curves=[study.curve])
