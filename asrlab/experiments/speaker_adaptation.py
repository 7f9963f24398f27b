"""recipe=speaker_adaptation and recipe=demo: unsupervised acoustic adaptation of each speaker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import require
from asrlab.execution.development import with_development
from asrlab.execution.run import Run
from asrlab.execution.supervision import SUPERVISED, learnt_recogniser
from asrlab.pipeline.adapt.iterations import adapt
from asrlab.pipeline.adapt.systems import score_adapted
from asrlab.pipeline.assemble.graph import with_graph
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.decode.neural import rescored
from asrlab.results.curves import adaptation_curves, tracks_of
from asrlab.results.records import CONTROL, AdaptationFacts, Findings
from asrlab.results.wording import heading

UNADAPTED = "unadapted"


def _decode_and_adapt(
    run: Run, speech: SpeechSet, recogniser: Recogniser, name: str = UNADAPTED, starts: Mapping[str, Path] | None = None
) -> tuple[Findings, FirstPass]:
    """Decode, as the system `name`, and then run the schemes."""
    plan = run.plan(recogniser, speech.scorer)
    combiner, second = run.second_recogniser(speech)
    scorer = run.sentence_scorer
    decoder = RunningDecoder(run.context, replace(recogniser, list_size=scorer.list_size))
    first = FirstPass(name, decoder, speech.speakers, starts or {}, combiner, plan.lattices)
    speech.facts(first)  # warns of unknown words before the long work
    first = first.run()
    speech.scorer.require_some_success(first.hypotheses)
    adapted = adapt(first, plan)

    without_lm = speech.score_without_lm(first) if name == UNADAPTED else []
    systems = score_adapted(speech, first, plan, adapted, against=["base", UNADAPTED])
    tracks = tracks_of(systems)
    baselines = dict.fromkeys(tracks, CONTROL if plan.has_control_as_baseline else name)
    curves = adaptation_curves(tracks, baselines, heading("cer" if run.scoring.characters else "wer"))
    systems += [rescored(speech, first, systems, scorer)] if scorer.list_size else []
    systems += speech.score_oracle(first)
    baseline = CONTROL if plan.has_control_as_baseline else UNADAPTED
    return speech.findings([*second, *without_lm, *systems], curves, first, baseline), first


def recognise(run: Run) -> tuple[Findings, SpeechSet, FirstPass]:
    """Learn from any training speech, and then adapt to the run's own."""
    run.required_corpus()
    if run.config.corpus.train is None:
        recogniser, speech = run.recogniser, run.speech()
        findings, first = _decode_and_adapt(run, speech, recogniser)
        return findings, speech, first
    test = prepare_speakers(run.context, run.segmented_corpus, run.builder.model, run.usual_language)
    recogniser, starts, transcripts = learnt_recogniser(run, test)
    speech = run.speech({**run.language.seen_texts(), "corpus.train": transcripts})
    baselines = []
    if speech.scorer.references:  # without references, a baseline would show nothing
        unadapted = speech.decode(UNADAPTED, run.recogniser)
        baselines = [*speech.score_without_lm(unadapted), speech.score(unadapted)]
    findings, first = _decode_and_adapt(run, speech, recogniser, SUPERVISED, starts)
    facts = AdaptationFacts({}, models=[speaker.name for speaker in speech.speakers])
    systems = [replace(s, adaptation=facts) if s.name == SUPERVISED else s for s in findings.systems]
    return replace(findings, systems=[*baselines, *systems]), speech, first


@with_development
def speaker_adaptation(run: Run) -> Findings:
    return recognise(run)[0]


@with_development
def demo(run: Run) -> Findings:
    """Decode with a general LM, then that LM adapted, then the acoustic model adapted as well."""
    require(len(run.config.method) == 1, "the demo takes exactly one LM method, such as method=[merge].")
    domain = run.language.domain()
    models = run.language.models(domain)
    # A worker learns the G2P model while this process estimates the LMs.
    bare, adapted_lm = run.context.both(lambda: run.builder.bare(domain=domain), lambda: run.language.adapted(models))
    speech = run.speech()
    recognisers = [run.builder.with_lm(bare, lm) for lm in (models.base(), adapted_lm)]
    general, adapted = run.context.workers.map(lambda recogniser: with_graph(run.context, recogniser), recognisers)
    first = speech.decode("base", general)
    baselines = [*speech.score_without_lm(first), speech.score(first)]
    findings, _ = _decode_and_adapt(run, speech, adapted)
    return replace(findings, systems=[*baselines, *findings.systems])
