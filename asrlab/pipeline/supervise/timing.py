"""The times of a transcript's words, by forced alignment of the pieces that match."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model
from asrlab.core.progress import progress
from asrlab.core.warnings import counted, listening, note, some
from asrlab.pipeline.decode.cached import align
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.evaluate.word_times import TimedHypotheses, timed_words
from asrlab.pipeline.supervise.pieces import Matched, Piece
from asrlab.text.scripts import has_unspaced


def _words_to_align(piece: Piece, model: Model) -> list[Sequence[str]]:
    """Return what the aligner gets for each written word. One that the model cannot spell gets nothing."""
    return [[word] for word in piece.written] if model.units is None else list(piece.spoken)


def _letter_ends(word: str, parts: Sequence[str], spans: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    """Return the frame after each letter of a clause without spaces, from the spans of the words in it."""
    counts = np.cumsum([0, *map(len, parts)])
    places = np.linspace(0, counts[-1], len(word) + 1)[1:]
    return tuple(np.interp(places, counts, [spans[0][0], *(end for _, end in spans)]).astype(int).tolist())


def _as_written(written: Sequence[str], groups: Sequence[Sequence[str]], aligned: Hypothesis) -> Hypothesis:
    """Return the written words with the times of the aligned ones. A word without sound has no length."""
    if not aligned.spans or len(aligned.spans) != sum(map(len, groups)):
        return Hypothesis(tuple(written))
    if aligned.words == tuple(written):
        return replace(aligned, confidences=())
    spans, letter_ends, end, remaining = [], [], aligned.spans[0][0], iter(aligned.spans)
    for word, group in zip(written, groups, strict=True):
        parts = list(itertools.islice(remaining, len(group))) or [(end, end)]
        end = parts[-1][1]
        spans.append((parts[0][0], end))
        letter_ends.append(_letter_ends(word, group, parts) if group and has_unspaced(word) else ())
    return Hypothesis(tuple(written), spans=tuple(spans), letter_ends=tuple(letter_ends))


def time_words(matched: Matched) -> tuple[TimedHypotheses, TimedHypotheses]:
    """Return each piece's timed words: as they are written, and normalised."""
    decoder, corpus = matched.decoder, matched.corpus
    context, model = decoder.context, decoder.model
    pieces = {piece.utterance.id: piece for piece in matched.pieces}
    groups = {
        key: [group if decoder.words.pronounce(group) else () for group in _words_to_align(piece, model)]
        for key, piece in pieces.items()
    }
    wanted = {key: Hypothesis(tuple(itertools.chain(*groups[key]))) for key in pieces}
    hypotheses = {}
    with listening(lambda _: None):  # finding the pieces gave the warnings about this speech
        speakers = prepare_speakers(context, corpus, model)
    with progress("Aligning", sum(speaker.seconds for speaker in speakers)) as advance:
        for speaker in speakers:
            for key, aligned in align(decoder, model, speaker.speech, wanted).items():
                hypotheses[key] = _as_written(pieces[key].written, groups[key], aligned)
            advance(speaker.seconds)
    untimed = [key for key, hypothesis in hypotheses.items() if not hypothesis.spans]
    if untimed:
        note(
            f"{counted(untimed, 'segment')} could not be aligned, so the words share the time equally: "
            f"{some(untimed)}.",
            untimed,
        )
    frame_seconds, normaliser = model.front_end.frame_seconds, decoder.recogniser.normaliser
    written = timed_words(corpus, hypotheses, lambda hypothesis: [[word] for word in hypothesis.words], frame_seconds)
    return written, timed_words(
        corpus, hypotheses, lambda hypothesis: normaliser.by_word(hypothesis.words), frame_seconds
    )
