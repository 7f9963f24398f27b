"""corpus.dev: a recipe runs on the development speech first, and its weights then apply to the test speech."""

from __future__ import annotations

import contextvars
import functools
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asrlab.asr.hypothesis import Weights
from asrlab.asr.tuning import widened
from asrlab.core.errors import InputError, require
from asrlab.core.files import copy_file
from asrlab.core.progress import say
from asrlab.core.warnings import Note, listening, note
from asrlab.execution.inputs import on_development_speech
from asrlab.execution.run import Run
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.supervise.training_speech import name_shared_speakers, require_other_speech
from asrlab.results.records import Findings
from asrlab.results.stored import DEV_FOLDER, UTTERANCES_FILE

Experiment = Callable[[Run], Findings]
_MOST_GRIDS = 3
_tuning: set[Experiment] = set()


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


def _chosen_weights(findings: Findings) -> list[Weights]:
    scores = (system.recognition for system in findings.systems if system.recognition)
    return [Weights(each.lm_weight, each.insertion_penalty or 0.0) for each in scores if each.lm_weight is not None]


def _tuned(experiment: Experiment, dev: Run) -> tuple[Findings, tuple[Weights, ...]]:
    """Run on the development speech until no system's weights lie on an edge. Returns them too, after the usual."""
    tried = dev.config.decoder.tuning_weights(dev.sources.model(dev.config))
    tried = widened(tried, tried)  # lattices are searched cheaply on a wider grid, and a second run is not cheap
    for _ in range(_MOST_GRIDS):
        findings = experiment(replace(dev, tuning_weights=tried))
        chosen = _chosen_weights(findings)
        if (wider := widened(tried, chosen)) == tried:
            break
        tried = wider
    else:
        note("a tuned weight still lies at the edge of all that were tried. Check the LM, or set decoder.lm_weight.")
    return findings, tuple(dict.fromkeys([*tried[:1], *sorted(chosen)]))


def _on_development_speech_alone(experiment: Experiment, run: Run) -> Findings:
    dev = _dev_run(run, run.context.folder)
    _check(run, dev)
    findings, _ = _tuned(experiment, dev)
    shutil.rmtree(run.context.folder / "models", ignore_errors=True)  # they are the development speakers'
    systems = [
        replace(system, recognition=replace(system.recognition, dev_wer=system.wer), dev_only=True)
        for system in findings.systems
        if system.recognition
    ]
    return replace(findings, systems=systems, curves=())


def _on_both(experiment: Experiment, run: Run) -> Findings:
    with tempfile.TemporaryDirectory(dir=run.context.folder.parent) as name:
        dev = _dev_run(run, Path(name))
        say("On the development speech")
        dev_notes: list[Note] = []
        with listening(dev_notes.append):
            _check(run, dev)
            on_dev, weights = _tuned(experiment, dev)
        for path in (*Path(name).glob("*/text"), Path(name, UTTERANCES_FILE), Path(name, "reference/utt2spk")):
            copy_file(path, run.context.folder / DEV_FOLDER / path.relative_to(name))
    say("On the test speech")
    tuned = {system.label: system.recognition for system in on_dev.systems if system.recognition}
    outside, printed = contextvars.copy_context(), set[str]()

    def pass_on(warning: Note) -> None:
        printed.add(warning.message)
        outside.copy().run(note, warning.message, warning.items, warning.is_routine)

    with listening(pass_on):
        findings = experiment(replace(run, tuned=tuned, tuning_weights=weights))
    for dev_note in dev_notes:
        if dev_note.message not in printed:
            note(f"corpus.dev: {dev_note.message}", dev_note.items, dev_note.is_routine)
    return findings


def with_development(experiment: Experiment) -> Experiment:
    @functools.wraps(experiment)
    def tuned(run: Run) -> Findings:
        if run.config.corpus.dev is None or run.on_dev or run.tuned is not None:
            return experiment(run)
        require(not run.config.adapt.teacher, "adapt.teacher has no hypotheses for corpus.dev. Leave one of them out.")
        run.context.used_options.add("corpus.dev")
        run.required_corpus()
        return (_on_development_speech_alone if run.config.dev_only else _on_both)(experiment, run)

    _tuning.add(tuned)
    return tuned


def tunes_on_development_speech(experiment: Experiment) -> bool:
    return experiment in _tuning
