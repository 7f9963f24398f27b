"""recipe=speaker_adaptation, demo and transcribe: unsupervised acoustic adaptation of each speaker."""

from __future__ import annotations

from dataclasses import replace

from asrlab.core.errors import require
from asrlab.execution.development import with_development
from asrlab.execution.run import Run
from asrlab.pipeline.adapt.iterations import adapt_each
from asrlab.pipeline.adapt.plan import require_adaptable
from asrlab.pipeline.adapt.systems import adaptation_curves, score_adapted
from asrlab.pipeline.build.spaces import Space
from asrlab.pipeline.decode.first_pass import SpeechSet
from asrlab.pipeline.evaluate.transcripts import write_recordings
from asrlab.results.records import Findings


def _adapt(run: Run, speech: SpeechSet, space: Space) -> Findings:
    plan = run.plan(speech.setup, space)
    first, pooled = run.shared_work(speech, speech.prepare(space), plan)
    adapted = adapt_each(speech, first, plan, pooled)
    without_lm = speech.score_without_lm(first)
    systems = score_adapted(speech, first, plan, adapted, against=["base"])
    return Findings([*without_lm, *systems], adaptation_curves(systems, run.config.adapt.fold_counts), first.facts)


@with_development
def speaker_adaptation(run: Run) -> Findings:
    run.required_corpus()
    require_adaptable(run.config.adapt, run.config.decoder.rescores)
    setup, space = run.default_space()
    return _adapt(run, run.speech(setup), space)


@with_development
def transcribe(run: Run) -> Findings:
    """Also writes each recording's transcripts, by the last scheme that is no oracle."""
    run.required_corpus()
    require_adaptable(run.config.adapt, run.config.decoder.rescores)
    if not run.cut_corpus.utterances:
        write_recordings(run.bench, run.cut_corpus, {})
        return Findings([])
    setup, space = run.default_space()
    speech = run.speech(setup)
    findings = _adapt(run, speech, space)
    honest = [own for own in findings.systems if not (own.adaptation and own.adaptation.oracle)]
    write_recordings(run.bench, run.cut_corpus, speech.card.heard[honest[-1].name])
    return findings


@with_development
def demo(run: Run) -> Findings:
    """A general LM, then that LM adapted, then the acoustic model adapted as well."""
    require(len(run.config.method) == 1, "the demo takes exactly one LM method, such as method=[merge].")
    require_adaptable(run.config.adapt, run.config.decoder.rescores)
    domain = run.domain()
    setup = run.setup(domain=domain)
    speech = run.speech(setup)
    models = run.language_models(domain)
    general, adapted = (run.space(setup, lm) for lm in (models.base(), run.adapted_lm(models)))
    decoder, _ = run.bench.workers.map(speech.prepare, [general, adapted])
    first = speech.decode("base", decoder)
    baselines = [*speech.score_without_lm(first), speech.score(first)]
    findings = _adapt(run, speech, adapted)
    return replace(findings, systems=[*baselines, *findings.systems])
