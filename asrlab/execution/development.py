"""corpus.dev: a recipe runs on the development speech first, and its weights then apply to the test speech."""

from __future__ import annotations

import contextvars
import functools
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asrlab.core.errors import InputError, require
from asrlab.core.progress import say
from asrlab.core.warnings import Note, listening, note
from asrlab.execution.inputs import on_development_speech
from asrlab.execution.run import Run
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.supervise.training_speech import name_shared_speakers, require_other_speech
from asrlab.results.records import Findings

Experiment = Callable[[Run], Findings]


def _dev_run(run: Run, folder: Path) -> Run:
    """Return a run on the development speech, with any texts that come with the test corpus."""
    config = replace(on_development_speech(run.config), text=run.texts)
    return replace(run, config=config, context=replace(run.context, folder=folder), on_dev=True, deliver=None)


def _check(run: Run, dev: Run) -> None:
    require(dev.required_corpus().references, "corpus.dev has no transcripts to tune on. Give speech that has some.")
    model = run.sources.model(run.config)
    try:
        name_shared_speakers(dev.required_corpus(), run.required_corpus())
        with listening(lambda _: None):  # each is said again when its speech is decoded
            speakers = [
                prepare_speakers(run.context, each.segmented_corpus, model, each.usual_language)
                for each in (dev, replace(run))
            ]
        require_other_speech(run.context, *speakers)
    except InputError as error:
        raise InputError(f"corpus.dev: {error}") from None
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
            run.required_corpus()
            say("On the development speech")
            dev_notes: list[Note] = []
            with listening(dev_notes.append):
                _check(run, dev)
                systems = experiment(dev).systems
        say("On the test speech")
        tuned = {system.label: system.recognition for system in systems if system.recognition}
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
