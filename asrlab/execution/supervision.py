"""corpus.train: a run learns from transcribed speech before it recognises its own."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from asrlab.config.inputs import on_training_speech, with_usable_features
from asrlab.core.errors import InputError, require
from asrlab.core.files import write_text
from asrlab.core.warnings import note, prefixed
from asrlab.execution.run import Run
from asrlab.pipeline.build.spaces import Space
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import SpeechSet
from asrlab.pipeline.evaluate.transcripts import mismatch_table
from asrlab.pipeline.saved.record import POOLED_FILE, models_folder, speaker_file
from asrlab.pipeline.supervise.learning import learn
from asrlab.pipeline.supervise.pieces import Matched, match_transcripts
from asrlab.pipeline.supervise.training_speech import (
    name_shared_speakers,
    require_other_recordings,
    require_other_speech,
    transcribed_speech,
)

SUPERVISED = "supervised"
_MISMATCHES_FILE = "train_mismatches.csv"


@contextmanager
def _about_training_speech() -> Iterator[None]:
    """Start the warnings and the errors of this block with the key that they are about."""
    try:
        with prefixed("corpus.train: "):
            yield
    except InputError as error:
        raise InputError(f"corpus.train: {error}") from None


def _matched(run: Run) -> Matched:
    config, speech_hash = run.config, run.sources.speech_hash
    builder, test = run.builder, run.required_corpus()
    config.estimator.check(builder.model)
    with _about_training_speech():
        require(config.estimator.learns_from_hypotheses, "this estimator learns from no words. Choose another.")
        corpus = run.sources.corpus(on_training_speech(config), run.context.workspace)
        assert corpus is not None
        for warning in corpus.notes:
            if "have no transcript" not in warning.message:  # here they are not decoded, as is said below
                note(warning.message, warning.items)
        corpus = transcribed_speech(with_usable_features(builder.model, corpus), run.scoring)
        require_other_recordings(corpus, test, speech_hash)
        name_shared_speakers(corpus, test)
        matched = match_transcripts(builder, corpus, speech_hash)
        require(matched.pieces, "no transcript matches its recording. Check their names, and the model's language.")
        if matched.mismatches:
            write_text(run.context.file(_MISMATCHES_FILE), mismatch_table(matched.mismatches))
            used, given = (sum(u.seconds for u in part.utterances) for part in (matched.corpus, corpus))
            note(
                f"{len(matched.mismatches):,} stretches do not match their transcript, and are left out; "
                f"{_MISMATCHES_FILE} lists them. {used:,.0f} of the {given:,.0f} s are learnt from.",
                [f"{mismatch.utterance.id} at {mismatch.start:.1f} s" for mismatch in matched.mismatches],
            )
    return matched


def supervised_speech(run: Run) -> tuple[SpeechSet, Space]:
    """Return the run's speech and search space, with the acoustic model and the LM adapted to `corpus.train`."""
    run.context.used_options.add("corpus.train")
    context, config, builder, matched = run.context, run.config, run.builder, _matched(run)
    lines = tuple(" ".join(piece.written) for piece in matched.pieces)
    if not builder.has_lm:
        note("corpus.train: the LM is not adapted, since this system has only a graph. Give lm.path or text.general.")
    setup, space = replace(builder, transcripts=lines if builder.has_lm else ()).default_space()
    speech = run.speech(setup, {**run.language.seen_texts(), "corpus.train": run.language.reader.of_lines(lines)})
    with _about_training_speech():
        speakers = prepare_speakers(context, matched.corpus, builder.model, run.sources.speech_hash, is_quiet=True)
        require_other_speech(speakers, speech.speakers)
        # Pooled iterations would replace a speaker's own model by one for all.
        pools = config.adapt.pool and not builder.model.is_speaker_adaptive
        names = {speaker.name: speaker.name.partition(".part")[0] for speaker in speech.speakers}
        learnt = learn(matched, speakers, config.estimator, () if pools else set(names.values()))
    starts = {name: learnt.by_speaker[person] for name, person in names.items() if person in learnt.by_speaker}
    shutil.copyfile(learnt.pooled, context.file(f"{models_folder(SUPERVISED)}/{POOLED_FILE}"))
    for name, path in starts.items():
        shutil.copyfile(path, context.file(speaker_file(SUPERVISED, name)))
    setup = replace(setup, model=setup.model.restored(learnt.pooled), is_adapted=True)
    return replace(speech, setup=setup, starts=starts), space
