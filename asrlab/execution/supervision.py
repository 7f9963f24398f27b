"""corpus.train: a run learns from transcribed speech before it recognises its own."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import InputError, require
from asrlab.core.files import write_text
from asrlab.core.warnings import counted, listening, note, prefixed
from asrlab.corpus.subsets import ids_within
from asrlab.execution.inputs import on_training_speech, with_usable_features
from asrlab.execution.run import Run
from asrlab.pipeline.decode.features import Speaker, prepare_speakers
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
from asrlab.workspace.cache import Stage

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
    config = run.config
    builder, test = run.builder, run.required_corpus()
    config.estimator.check(builder.model)
    with _about_training_speech():
        require(config.estimator.learns_from_hypotheses, "this estimator learns from no words. Choose another.")
        corpus = run.sources.corpus(on_training_speech(config), run.context.workspace)
        assert corpus is not None
        for warning in corpus.notes:
            if "had no transcript" not in warning.message:  # here they are not decoded, as is said below
                note(warning.message, warning.items)
        corpus = transcribed_speech(with_usable_features(builder.model, corpus), run.scoring)
        require_other_recordings(corpus, test)
        name_shared_speakers(corpus, test)
        matched = match_transcripts(builder, corpus)
        require(matched.pieces, "no transcript matches its recording. Check their names, and the model's language.")
        if matched.mismatches:
            write_text(run.context.file(_MISMATCHES_FILE), mismatch_table(matched.mismatches))
            used, given = (sum(u.seconds for u in part.utterances) for part in (matched.corpus, corpus))
            note(
                f"{counted(matched.mismatches, 'stretch')} did not match the transcript, and will be left out; "
                f"{_MISMATCHES_FILE} has the list. {used:,.0f} of the {given:,.0f} s are learnt from.",
                [f"{mismatch.utterance.id} at {mismatch.start:.1f} s" for mismatch in matched.mismatches],
            )
        if (minutes := config.corpus.train_minutes) is not None:
            drawn = ids_within(matched.corpus.utterances, minutes, config.settings.seed)
            require(drawn, f"corpus.train_minutes={minutes:g} holds no whole utterance. Raise it.")
            matched = replace(matched, pieces=[piece for piece in matched.pieces if piece.utterance.id in drawn])
    return matched


def learnt_recogniser(run: Run, test: Sequence[Speaker] = ()) -> tuple[Recogniser, dict[str, Path], Stage]:
    """Return the recogniser after its model and LM have learnt from `corpus.train`, which must not hold the `test`.

    With it come the parameters of each person who also speaks in the run's own speech, and the training text.
    """
    run.context.used_options.add("corpus.train")
    context, config, builder, matched = run.context, run.config, run.builder, _matched(run)
    lines = tuple(" ".join(piece.written) for piece in matched.pieces)
    if not builder.has_lm:
        note("corpus.train: the LM is not adapted, since this system has only a graph. Give lm.path or text.general.")
    recogniser = replace(builder, transcripts=lines if builder.has_lm else ()).recogniser()
    with _about_training_speech():
        with listening(lambda _: None):  # finding the pieces gave the warnings about this speech
            speakers = prepare_speakers(context, matched.corpus, builder.model)
        require_other_speech(context, speakers, test)
        # Pooled iterations would replace a speaker's own model by one for all.
        pools = config.adapt.pool and not builder.model.is_speaker_adaptive
        learnt = learn(matched, speakers, config.estimator, () if pools else run.required_corpus().by_speaker())
    shutil.copyfile(learnt.pooled, context.file(f"{models_folder(SUPERVISED)}/{POOLED_FILE}"))
    for speaker in test:
        if speaker.person in learnt.by_speaker:
            shutil.copyfile(learnt.by_speaker[speaker.person], context.file(speaker_file(SUPERVISED, speaker.name)))
    recogniser = replace(recogniser, model=recogniser.model.restored(learnt.pooled), is_adapted=True)
    return recogniser, dict(learnt.by_speaker), run.language.reader.of_lines(lines)
