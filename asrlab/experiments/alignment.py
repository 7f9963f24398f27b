"""recipe=align: word times and subtitles for a transcript that exists already."""

from __future__ import annotations

from dataclasses import replace

from asrlab.asr.lists.engine import ListEngine
from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.core.warnings import counted, note
from asrlab.execution.run import Run
from asrlab.pipeline.evaluate.transcripts import (
    FOLDER,
    MISMATCHES,
    TIMED_SUFFIXES,
    file_stem,
    mismatch_table,
    write_recordings,
)
from asrlab.pipeline.supervise.pieces import match_transcripts
from asrlab.pipeline.supervise.timing import time_words
from asrlab.pipeline.supervise.training_speech import transcribed_speech
from asrlab.results.records import Findings


def align(run: Run) -> Findings:
    """Write each recording's timed words, and a table of the stretches where its transcript does not match."""
    require(run.required_corpus().references, "the transcript has no words to align. Check that it is the right file.")
    require(not isinstance(run.config.decoder, ListEngine), "an outside recogniser cannot align. Leave out `decoder=`.")
    corpus = transcribed_speech(run.required_corpus(), run.scoring)
    matched = match_transcripts(run.builder, corpus)
    require(
        matched.pieces,
        "the transcript matches no part of the recording. Check that they belong together. "
        "For speech that is not English, add decoder=whisper.",
    )
    written, scored = time_words(matched)
    pieces = tuple(replace(piece, parent=piece.parent or piece.id) for piece in matched.corpus.utterances)
    write_recordings(
        run.context,
        replace(corpus, utterances=pieces, segmented=corpus.utterances),
        written,
        scored,
        {},
        TIMED_SUFFIXES,
    )
    for name in {file_stem(utterance) for utterance in corpus.utterances}:
        mismatches = [mismatch for mismatch in matched.mismatches if file_stem(mismatch.utterance) == name]
        write_text(run.context.file(f"{FOLDER}/{name}{MISMATCHES}"), mismatch_table(mismatches))
    if run.deliver:
        run.deliver(run.context.folder / FOLDER, list(map(file_stem, corpus.utterances)))
    if matched.mismatches:
        lost, words = (
            sum(len(text.split()) for text in texts)
            for texts in ([m.transcript for m in matched.mismatches], corpus.references.values())
        )
        note(
            f"{counted(matched.mismatches, 'stretch')} did not match, "
            f"so {lost:,} of the transcript's {words:,} words got "
            f"no time. NAME{MISMATCHES} has the list.",
            [f"{mismatch.utterance.id} at {mismatch.start:.1f} s" for mismatch in matched.mismatches],
        )
    return Findings([])
