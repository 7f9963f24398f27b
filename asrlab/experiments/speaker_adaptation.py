"""recipe=speaker_adaptation, demo and transcribe: unsupervised acoustic adaptation of each speaker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from asrlab.core.errors import require
from asrlab.execution.development import with_development
from asrlab.execution.run import Run, Share
from asrlab.execution.supervision import SUPERVISED, supervised_speech
from asrlab.pipeline.adapt.iterations import Pooled, adapt_each, adapt_together
from asrlab.pipeline.adapt.plan import Plan, check_oracle, plan_adaptation, read_teacher
from asrlab.pipeline.adapt.systems import adaptation_curves, score_adapted
from asrlab.pipeline.build.prepare import Setup
from asrlab.pipeline.build.spaces import Space
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.evaluate.transcripts import write_recordings
from asrlab.pipeline.evaluate.word_times import timed_words, written_words
from asrlab.results.records import CONTROL, AdaptationFacts, Findings

_UNADAPTED = "unadapted"


def _plan(run: Run, setup: Setup, space: Space) -> Plan:
    config, corpus = run.config, run.required_corpus()
    segmented = {recording.id for recording in run.segmented_corpus.segmented}
    plan = plan_adaptation(config.scheme, config.adapt, config.estimator, setup, space, len(corpus.by_speaker()) > 1)
    require(
        not (config.tracking.log_model and plan.jobs and not plan.pools and len(run.segmented_corpus.by_speaker()) > 1),
        "tracking.log_model needs one model for new audio, and each speaker gets another. Add adapt.pool=true.",
    )
    if plan.jobs:
        config.model_source.check_adaptable()
    if any(job.scheme.supervised for job in plan.jobs.values()):
        check_oracle([utterance.id for utterance in corpus.utterances], corpus.references.keys() - segmented)
    if not (config.adapt.teacher and plan.jobs and config.estimator.learns_from_hypotheses):
        return plan
    path = run.context.input_file("adapt.teacher", config.adapt.teacher)
    keys = [utterance.id for utterance in corpus.utterances if utterance.id not in segmented]
    keys += [utterance.id for utterance in run.segmented_corpus.utterances if utterance.parent]
    return replace(plan, teacher=read_teacher(path, keys, run.normaliser, config.settings.encoding))


def _shared_work(run: Run, speech: SpeechSet, space: Space, plan: Plan, name: str) -> tuple[FirstPass, Pooled]:
    """Return the first pass, and what all speakers learn together. On a cluster, each speaker's job runs here too."""
    pooled: Pooled = run.share.pooled if run.share else {}
    if run.cluster:
        speech.prepare(space)  # once, and not in every job
    if plan.pools and not run.share:
        workers = run.cluster.workers(len(speech.speakers)) if run.cluster else run.context.workers
        first = replace(speech, context=replace(run.context, workers=workers)).decode(name, space, plan.lattices)
        pooled = adapt_together(speech, first, plan)
        if not run.cluster:
            return first, pooled
    if run.cluster:
        run.cluster.spread([Share(speaker.name, pooled, run.on_dev) for speaker in speech.speakers])
    return speech.decode(name, space, plan.lattices), pooled


def _adapt(run: Run, speech: SpeechSet, space: Space, name: str = _UNADAPTED) -> tuple[Findings, FirstPass]:
    """Decode, as the system `name`, and then run the schemes."""
    plan = _plan(run, speech.setup, space)
    speech, second = run.combined(speech)
    first, pooled = _shared_work(run, speech, space, plan, name)
    adapted = adapt_each(speech, first, plan, pooled)
    without_lm = speech.score_without_lm(first) if name == _UNADAPTED else []
    systems = score_adapted(speech, first, plan, adapted, against=["base", _UNADAPTED])
    start = next(system for system in systems if system.name == (CONTROL if plan.has_control_as_baseline else name))
    curves = adaptation_curves(systems, start, run.config.adapt.fold_counts, "CER" if run.scoring.characters else "WER")
    baseline = CONTROL if plan.has_control_as_baseline else _UNADAPTED
    return speech.findings([*second, *without_lm, *systems], curves, first, baseline), first


def _recognise(run: Run) -> tuple[Findings, SpeechSet, FirstPass]:
    """Learn from any training speech, and then adapt to the run's own."""
    if run.config.corpus.train is None:
        setup, space = run.builder.default_space()
        speech = run.speech(setup)
        findings, first = _adapt(run, speech, space)
        return findings, speech, first
    (speech, space), baselines = supervised_speech(run), []
    if speech.scorer.references and not run.share:  # without references, a baseline would show nothing
        setup, unadapted_space = run.builder.default_space()
        unadapted = replace(speech, setup=setup, starts={})
        baseline = unadapted.decode(_UNADAPTED, unadapted_space)
        baselines = [*unadapted.score_without_lm(baseline), unadapted.score(baseline)]
    findings, first = _adapt(run, speech, space, SUPERVISED)
    facts = AdaptationFacts({}, models=[speaker.name for speaker in speech.speakers])
    systems = [replace(s, adaptation=facts) if s.name == SUPERVISED else s for s in findings.systems]
    return replace(findings, systems=[*baselines, *systems]), speech, first


@with_development
def speaker_adaptation(run: Run) -> Findings:
    run.required_corpus()
    findings, _, _ = _recognise(run)
    return findings


@with_development
def transcribe(run: Run) -> Findings:
    """Adapt, and write each recording's transcripts by the last system that is no oracle."""
    run.required_corpus()
    if not run.segmented_corpus.utterances:
        write_recordings(run.context, run.segmented_corpus, {}, {}, {}, deliver=run.deliver)
        return Findings([])
    findings, speech, first = _recognise(run)
    honest = [system for system in findings.systems if not (system.adaptation and system.adaptation.oracle)]
    corpus, hypotheses, words = run.segmented_corpus, speech.scorer.latest[honest[-1].name], first.decoder.words
    written = written_words(corpus, hypotheses, words)
    scored = timed_words(corpus, hypotheses, words.scored, words.frame_seconds)
    languages = {u.id: code for s in speech.speakers for u, code in zip(s.utterances, s.languages, strict=False)}
    write_recordings(run.context, corpus, written, scored, languages, deliver=run.deliver)
    return findings


@with_development
def demo(run: Run) -> Findings:
    """Decode with a general LM, then that LM adapted, then the acoustic model adapted as well."""
    require(len(run.config.method) == 1, "the demo takes exactly one LM method, such as method=[merge].")
    domain = run.language.domain()
    builder, models = run.builder, run.language.models(domain)
    # A worker learns the G2P model while this process estimates the LMs.
    steps: list[Callable[[], Any]] = [lambda: builder.setup(domain=domain), lambda: run.language.adapted(models)]
    setup, adapted_lm = run.context.workers.map(lambda step: step(), steps)
    speech = run.speech(setup)
    general, adapted = (builder.space(setup, lm) for lm in (models.base(), adapted_lm))
    run.context.workers.map(speech.prepare, [general, adapted])  # builds both graphs side by side
    first = speech.decode("base", general)
    baselines = [*speech.score_without_lm(first), speech.score(first)]
    findings, _ = _adapt(run, speech, adapted)
    return replace(findings, systems=[*baselines, *findings.systems])
