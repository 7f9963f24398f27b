"""corpus.dev: a recipe runs on the development speech first, and its weights then apply to the test speech."""

from __future__ import annotations

import contextvars
import functools
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asrlab.config.inputs import on_development_speech
from asrlab.core.errors import require
from asrlab.core.progress import say
from asrlab.core.warnings import Note, listening, note, some
from asrlab.execution.run import Run
from asrlab.results.records import Findings
from asrlab.results.stored import label

Experiment = Callable[[Run], Findings]


def _dev_run(run: Run, folder: Path) -> Run:
    """Return a run on the development speech, with any texts that come with the test corpus."""
    config = replace(on_development_speech(run.config), text=run.texts)
    return replace(run, config=config, context=replace(run.context, folder=folder), on_dev=True)


def _check(run: Run, dev: Run) -> None:
    require(dev.required_corpus().references, "corpus.dev has no transcripts to tune on. Give speech that has some.")
    tested = {run.sources.speech_hash([utterance]) for utterance in run.required_corpus().utterances}
    if shared := [
        utterance.id for utterance in dev.required_corpus().utterances if run.sources.speech_hash([utterance]) in tested
    ]:
        note(f"{len(shared)} utterances are test speech too, which flatters the figures: {some(shared)}.", shared)
    if speakers := sorted(run.required_corpus().by_speaker().keys() & dev.required_corpus().by_speaker().keys()):
        note(f"{len(speakers)} of its speakers are test speakers too: {some(speakers)}.", speakers)
    if not run.config.decoder.lm_use.rescores:
        note("this decoder's LM weight and penalty are not tuned by rescoring. Sweep them, or use decoder=kaldi.")


def with_development(experiment: Experiment) -> Experiment:
    @functools.wraps(experiment)
    def both(run: Run) -> Findings:
        if run.config.corpus.dev is None or run.on_dev or run.tuned is not None:
            return experiment(run)
        require(not run.config.adapt.teacher, "adapt.teacher has no hypotheses for corpus.dev. Leave one of them out.")
        run.context.used_options.add("corpus.dev")
        with tempfile.TemporaryDirectory(dir=run.context.folder.parent) as name:
            dev = _dev_run(run, Path(name))
            if run.share:
                return experiment(dev if run.share.on_dev else replace(run, tuned={}))
            run.required_corpus()
            say("On the development speech")
            dev_notes: list[Note] = []
            with listening(dev_notes.append):
                _check(run, dev)
                systems = experiment(dev).systems
        say("On the test speech")
        tuned = {label(vars(system)): system.recognition for system in systems if system.recognition}
        outside, printed = contextvars.copy_context(), set[str]()

        def pass_on(warning: Note) -> None:
            printed.add(warning.message)
            outside.copy().run(note, warning.message, warning.items)

        with listening(pass_on):
            findings = experiment(replace(run, tuned=tuned))
        for dev_note in dev_notes:
            if dev_note.message not in printed:
                note(f"corpus.dev: {dev_note.message}", dev_note.items)
        return findings

    return both
