"""recipe=speaker_adaptation and recipe=demo: unsupervised acoustic adaptation of each speaker."""

from __future__ import annotations

from dataclasses import replace

from asrlab.errors import require
from asrlab.running.run import Run
from asrlab.stages.adaptation import Plan, adapt
from asrlab.stages.adaptation_scores import adaptation_curves, score_adapted
from asrlab.stages.recognition import SpeechSet
from asrlab.stages.spaces import Space
from asrlab.tracking.records import Findings


def _adapt(run: Run, speech: SpeechSet, space: Space) -> Findings:
    config = run.config
    plan = Plan.of(config.scheme, config.adapt, config.decoder, space)
    if plan.jobs:
        config.estimator.check(speech.setup.model)
    decoder = speech.prepare(space)
    run.spread([speaker.name for speaker in speech.speakers])
    first = speech.decode("unadapted", decoder, lattices=plan.lattices)
    adapted = adapt(speech, first, plan, config.estimator)
    systems = score_adapted(speech, first, plan, adapted, against=["base"])
    return Findings(systems, adaptation_curves(systems, config.adapt.fold_counts), first.facts)


def speaker_adaptation(run: Run) -> Findings:
    run.required_corpus()
    setup, space = run.default_space()
    return _adapt(run, run.speech(setup), space)


def demo(run: Run) -> Findings:
    """A general LM, then that LM adapted, then the acoustic model adapted as well."""
    require(len(run.config.method) == 1, "the demo takes exactly one LM method, such as method=[merge].")
    setup = run.setup()
    speech = run.speech(setup)
    models = run.language_models(run.domain())
    general, adapted = (run.space(setup, lm) for lm in (models.base(), run.adapted_lm(models)))
    decoder, _ = run.bench.workers.map(speech.prepare, [general, adapted])
    base = speech.score(speech.decode("base", decoder))
    findings = _adapt(run, speech, adapted)
    return replace(findings, systems=[base, *findings.systems])
