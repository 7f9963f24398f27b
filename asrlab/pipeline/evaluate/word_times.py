"""A system's words with their times, and the files that a result has them in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.transcripts.captions import TimedWord, ctm_line
from asrlab.transcripts.keyed import write_transcripts, write_trn

WordNormaliser = Callable[[Hypothesis], list[list[str]]]
"""The scored words for each of a hypothesis's words."""
TimedHypotheses = Mapping[str, Sequence[TimedWord]]
"""By the id of what was decoded. Times count from the start of the recording."""


def _timed(utterance: Utterance, found: Hypothesis, printed: WordNormaliser, shift: float) -> Iterator[TimedWord]:
    even = utterance.seconds / shift / max(len(found.words), 1)
    for i, parts in enumerate(printed(found)):
        start, end = found.spans[i] if found.spans else (i * even, (i + 1) * even)
        confidence = found.confidences[i] if found.confidences else None
        length = (end - start) * shift / max(len(parts), 1)
        for j, part in enumerate(parts):
            yield TimedWord(utterance.start + start * shift + j * length, length, part, confidence)


def timed_words(
    corpus: Corpus, hypotheses: Hypotheses, printed: WordNormaliser, frame_seconds: float
) -> TimedHypotheses:
    return {own.id: list(_timed(own, hypotheses[own.id], printed, frame_seconds)) for own in corpus.utterances}


def listed_words(corpus: Corpus, heard: TimedHypotheses) -> dict[str, list[str]]:
    """Return the words of each utterance as the user listed it, before segmentation."""
    return {key: [word.text for piece in pieces for word in heard[piece.id]] for key, pieces in corpus.pieces.items()}


def _ctm(corpus: Corpus, heard: TimedHypotheses, by_recording: bool) -> str:
    words = [(own, word) for own in corpus.listed for piece in corpus.pieces[own.id] for word in heard[piece.id]]
    if by_recording:
        placed = sorted(((own.place, word) for own, word in words), key=lambda pair: (pair[0], pair[1].start))
        return "".join(ctm_line(*place, word) for place, word in placed)
    return "".join(ctm_line(own.id, "1", word._replace(start=word.start - own.start)) for own, word in words)


def write_hypotheses(folder: Path, corpus: Corpus, heard: TimedHypotheses, by_recording: bool) -> None:
    words = listed_words(corpus, heard)
    write_transcripts(folder / "text", words)
    write_trn(folder / "text.trn", words)
    write_text(folder / "text.ctm", _ctm(corpus, heard, by_recording))
    if corpus.wholes:
        write_transcripts(folder / "pieces", {key: [word.text for word in own] for key, own in heard.items()})


def write_segments(path: Path, corpus: Corpus) -> None:
    """Write where each piece lies in the utterance that it was cut from, as in Kaldi's `segments`."""
    rows = {
        piece.id: [whole.id, f"{piece.start - whole.start:.3f}", f"{piece.start - whole.start + piece.seconds:.3f}"]
        for whole in corpus.wholes
        for piece in corpus.pieces[whole.id]
    }
    write_transcripts(path, rows)
