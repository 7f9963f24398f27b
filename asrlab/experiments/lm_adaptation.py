"""recipe=lm_adaptation and recipe=phrase_adaptation: compare adapted LMs by perplexity, and by WER with a corpus."""

from __future__ import annotations

from dataclasses import replace

from asrlab.core.errors import require
from asrlab.core.warnings import note, some
from asrlab.execution.development import with_development
from asrlab.execution.run import Run
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.pipeline.lm.models import Domain, draw_phrases, halves, name_missing_phrases
from asrlab.pipeline.lm.perplexities import score_lm, write_vocabulary
from asrlab.pipeline.lm.texts import load_text
from asrlab.results.records import Findings, System
from asrlab.results.stored import file_name
from asrlab.scoring.overlap import Repeated
from asrlab.workspace.cache import Stage


def _test_text(run: Run) -> Stage:
    """Return text.test or, without it, the corpus's references."""
    if test := run.language.text("test"):
        return test
    if run.corpus is None or not run.corpus.references:
        raise run.lacks("text.test=FILE, or corpus.path=DIR with transcripts, to test on")
    return run.language.reader.of_lines(run.reference_lines())


def _compare(run: Run, domain: Domain) -> Findings:
    test, other, exported = _test_text(run), run.language.text("other"), run.config.lm.export
    bare = run.builder.bare(domain=domain) if run.corpus else None
    speech = run.speech() if run.corpus else None
    numbered = {str(number): words for number, words in enumerate(load_text(test).sentences(), 1)}
    seen = {} if run.on_dev else run.language.seen_texts()
    overlap = find_repeats(run.context, numbered, seen, run.normaliser)
    if unknown := [name for name in exported if name not in ("base", "best", *run.config.method)]:
        note(f"lm.export names {some(unknown)}, which this run does not have.")
    models = run.language.models(domain).all(run.config.method)
    curves = [curve for lm in models for curve in lm.curves]
    write_vocabulary(run.context, models[0])
    systems = []
    for lm in models:
        scores = score_lm(run.context, lm, test, other, overlap, domain.dev)
        if lm.name in exported and not run.on_dev:
            scores = replace(scores, arpa=f"models/{file_name(lm.name)}.arpa")
            run.language.export(lm, run.context.file(f"models/{file_name(lm.name)}.arpa"))
        if speech is None or bare is None:
            systems.append(System(lm.name, language=scores))
        else:
            first = speech.decode(lm.name, run.builder.with_lm(bare, lm))
            systems += speech.score_without_lm(first)
            system = speech.score(first, against=["base", "merge", "interpolate"])
            systems.append(replace(system, language=replace(scores, words=None)))
    systems += speech.score_oracle(first) if speech else []
    findings = Findings(systems, curves, baseline="base", repeated=overlap.repeated if overlap else Repeated())
    if speech and speech.scorer.references:
        return speech.findings(systems, curves, first, "base")
    return replace(findings, search=speech.facts(first)) if speech else findings


@with_development
def lm_adaptation(run: Run) -> Findings:
    return _compare(run, run.language.domain())


@with_development
def phrase_adaptation(run: Run) -> Findings:
    """Adapt the LM to phrases.

    Without text.phrases, they are drawn from text.adapt, or from half of the tuning text.
    """
    dev = run.language.text("dev")
    if path := run.language.file("phrases"):
        grammar = run.language.reader.phrases(path)
        if not run.language.reader.spelt_as:
            name_missing_phrases(run.context, grammar, run.language.required_text("general"))
        return _compare(run, Domain.of_phrases(run.context, grammar, dev))
    source = run.language.text("adapt")
    if not (source and dev):
        source, dev = halves(run.context, source or dev or run.language.required_text("phrases"))
    require(
        not run.language.reader.spelt_as, "drawing phrases needs text.general to be a text. List them in text.phrases."
    )
    grammar = draw_phrases(run.context, source, run.language.required_text("general"))
    origin = run.language.file("adapt") or run.language.file("dev")
    require(grammar.phrases, f"{origin}: no phrase that text.general holds recurs in it. List some in text.phrases.")
    return _compare(run, Domain.of_phrases(run.context, grammar, dev))
