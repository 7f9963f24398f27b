"""Turning each speaker's iterations into a result's systems, warnings and models."""

from __future__ import annotations

import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace

from asrlab.adaptation.schemes import OWN_FOLDS
from asrlab.asr.learner import mean_figures
from asrlab.core.warnings import counted, note, some
from asrlab.pipeline.adapt.iterations import SpeakerResult
from asrlab.pipeline.adapt.plan import Plan, SchemeRun
from asrlab.pipeline.decode.combiner import COMBINED, SECOND_SYSTEM, uncombined
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.saved.record import POOLED_FILE, models_folder, speaker_file, write_record
from asrlab.results.records import CONTROL, AdaptationFacts, System, label

_ORACLE_WER = 0.01


def _fallbacks(adapted: Sequence[SpeakerResult]) -> dict[str, list[str]]:
    notes = {
        speaker_result.speaker.name: sorted({cause for each in speaker_result.rounds for cause in each.notes})
        for speaker_result in adapted
    }
    by_speaker = {speaker: causes for speaker, causes in notes.items() if causes}
    for cause in sorted({cause for causes in by_speaker.values() for cause in causes}):
        speakers = [speaker for speaker, causes in by_speaker.items() if cause in causes]
        note(f"{len(speakers)} of {counted(adapted, 'speaker')} had {cause}.", speakers, is_routine=OWN_FOLDS in cause)
    return by_speaker


def _teacher_facts(speech: SpeechSet, first: FirstPass, plan: Plan) -> AdaptationFacts:
    if not plan.teacher:
        return AdaptationFacts({}, cross_system=True if first.combiner else None)
    wer = speech.scorer.error_rate(plan.teacher)
    teacher = "adapt.teacher" if wer is None else f"adapt.teacher, with {wer:.1%} WER,"
    note(f"the adapted systems are cross-system: {teacher} supervised their first iteration.")
    if is_oracle := wer is not None and wer < _ORACLE_WER:
        note("adapt.teacher is as good as the references, so the adapted systems are marked as oracles.")
    return AdaptationFacts({}, oracle=is_oracle or None, cross_system=True)


def _systems(
    speech: SpeechSet,
    first: FirstPass,
    name: str,
    job: SchemeRun,
    adapted: Sequence[SpeakerResult],
    taught: AdaptationFacts,
) -> list[System]:
    scheme = job.scheme
    facts = taught if scheme.adapts and not scheme.supervised else AdaptationFacts({}, oracle=scheme.supervised or None)
    facts = replace(facts, fallbacks=_fallbacks(adapted), folds=scheme.fold_count)
    facts = replace(
        facts,
        warps={speaker_result.speaker.name: speaker_result.rounds[0].warp or 1.0 for speaker_result in adapted}
        if job.warps
        else None,
    )
    speakers = sorted(speaker_result.speaker.name for speaker_result in adapted)
    if speakers != sorted(
        {utterance.speaker for utterance in speech.scorer.corpus.listed if utterance.id in speech.scorer.references}
    ):
        facts = replace(facts, models=speakers)
    if all(each.length == 0 for speaker_result in adapted for each in speaker_result.rounds):
        note(f"{name}: no step helped, or the speech was well recognised already, so the model was left as it is.")

    def score(system: str, baseline: str, number: int, voted: bool = False, combined: bool = False) -> System:
        hypotheses = {
            key: hypothesis
            for speaker_result in adapted
            for key, hypothesis in speaker_result.hypotheses(number, voted).items()
        }
        iteration = number if scheme.adapts else 0
        starts = [CONTROL, first.name] if job.searches_lattices(number) else [first.name]
        against = [*starts, label(baseline, iteration)]
        folds = {
            key: fold
            for speaker_result in adapted
            for key, fold in zip(speaker_result.speaker.speech, speaker_result.rounds[number - 1].folds, strict=True)
        }
        words = hypotheses if combined else uncombined(hypotheses)
        scored = speech.score_pass(system, iteration, words, first, against, folds)
        rounds = {speaker_result.speaker.name: speaker_result.rounds[number - 1] for speaker_result in adapted}
        lengths = {
            speaker: iterations.length for speaker, iterations in rounds.items() if iterations.length is not None
        }
        cost = sum(result.cpu_seconds for speaker_result in adapted for result in speaker_result.rounds[:number])
        figures = mean_figures(result.figures for result in rounds.values()) or None
        return replace(
            scored,
            cpu_seconds=(scored.cpu_seconds or 0.0) + cost,
            adaptation=replace(
                facts, pooled=number <= job.pooled or None, step_lengths=lengths or None, figures=figures
            ),
        )

    numbers = range(1, job.iterations + 1)
    systems = [score(name, scheme.rival, number) for number in numbers]
    if first.combiner and scheme.adapts:
        systems += [score(f"{name}_{COMBINED}", name, number, combined=True) for number in numbers]
    if scheme.votes:
        systems += [score("rover", name, number, voted=True) for number in numbers]
    return systems


def _has_risen(before: int, after: int) -> bool:
    """Return whether a count of errors rose by more than the standard deviation of the difference of two counts."""
    return after - before > math.sqrt(before + after)


def _with_harmed(system: System, unadapted: System) -> System:
    if not (system.recognition and unadapted.recognition and system.adaptation):
        return system
    before, after = unadapted.recognition.speakers, system.recognition.speakers
    harmed = [speaker for speaker, counts in after.items() if _has_risen(before[speaker].errors, counts.errors)]
    if harmed:
        changes = [f"{speaker} ({before[speaker].wer:.1%} to {after[speaker].wer:.1%})" for speaker in harmed]
        note(f"{system.name} harmed {len(harmed)} of {counted(after, 'speaker')}: {some(changes, 10)}.", changes)
    return replace(system, adaptation=replace(system.adaptation, harmed=harmed))


def score_adapted(
    speech: SpeechSet,
    first: FirstPass,
    plan: Plan,
    adapted: Mapping[str, Sequence[SpeakerResult]],
    against: Sequence[str],
) -> list[System]:
    """Score the first pass, tested against the systems in `against`, then each job at each iteration."""
    unadapted = speech.score(first, against)
    systems, taught = [unadapted], _teacher_facts(speech, first, plan)
    if first.combiner:
        systems.append(speech.score_pass(COMBINED, 0, first.hypotheses, first, [first.name, SECOND_SYSTEM]))
    for name, job in plan.jobs.items():
        baseline = CONTROL if CONTROL in plan.jobs and job.searches_lattices(job.iterations) else first.name
        systems += _systems(speech, first, name, job, adapted[name], taught)
        if job.scheme.adapts:
            last = max(i for i, system in enumerate(systems) if system.name == name)
            systems[last] = _with_harmed(systems[last], next(system for system in systems if system.name == baseline))
            for speaker_result in adapted[name]:
                kept = speech.context.file(speaker_file(name, speaker_result.speaker.name))
                shutil.copyfile(speaker_result.model_file, kept)
            if pooled := adapted[name][0].pooled_file:
                shutil.copyfile(pooled, speech.context.file(f"{models_folder(name)}/{POOLED_FILE}"))
            write_record(speech.context, name, first.decoder.recogniser)
    return systems
