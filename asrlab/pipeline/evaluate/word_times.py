"""A system's words with their times, and the files that a result has them in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.words import WordForms
from asrlab.scoring.wer import Transcripts
from asrlab.text.terms import TermList, respelt
from asrlab.transcripts.captions import TimedWord, ctm_line
from asrlab.transcripts.keyed import write_transcripts, write_trn

WordNormaliser = Callable[[Hypothesis], list[list[str]]]
"""Maps each decoded word to the words that are scored: "$2" gives ["two", "dollars"]."""
TimedHypotheses = Mapping[str, Sequence[TimedWord]]
"""Timed words by segment id, in seconds from the start of the recording."""


def _timed(utterance: Utterance, hypothesis: Hypothesis, printed: WordNormaliser, shift: float) -> Iterator[TimedWord]:
    even = utterance.seconds / shift / max(len(hypothesis.words), 1)
    for i, parts in enumerate(printed(hypothesis)):
        start, end = hypothesis.spans[i] if hypothesis.spans else (i * even, (i + 1) * even)
        confidence = hypothesis.confidences[i] if hypothesis.confidences else None
        length = (end - start) * shift / max(len(parts), 1)
        for j, part in enumerate(parts):
            yield TimedWord(utterance.start + start * shift + j * length, length, part, confidence)


def timed_words(
    corpus: Corpus, hypotheses: Hypotheses, printed: WordNormaliser, frame_seconds: float
) -> TimedHypotheses:
    return {
        utterance.id: list(_timed(utterance, hypotheses[utterance.id], printed, frame_seconds))
        for utterance in corpus.utterances
    }


def _with_spelling(words: Sequence[TimedWord], terms: TermList) -> list[TimedWord]:
    """Return the words with each term spelt as the user did."""
    result = list(words)
    for first, stop, term in reversed(list(terms.find([word.text for word in words]))):
        replaced = words[first:stop]
        texts = respelt([word.text for word in replaced], term).split()
        if len(texts) != len(replaced):
            start, seconds = replaced[0].start, (replaced[-1].end - replaced[0].start) / len(texts)
            replaced = [replaced[0]._replace(start=start + i * seconds, seconds=seconds) for i in range(len(texts))]
        result[first:stop] = [word._replace(text=text) for word, text in zip(replaced, texts, strict=True)]
    return result


def written_words(corpus: Corpus, hypotheses: Hypotheses, forms: WordForms) -> TimedHypotheses:
    """Return the timed words as a reader should see them."""
    timed = timed_words(corpus, hypotheses, forms.written, forms.frame_seconds)
    return {key: _with_spelling(words, forms.terms) for key, words in timed.items()}


def listed_words(corpus: Corpus, timed: TimedHypotheses) -> dict[str, list[str]]:
    """Return the words of each utterance as the user listed it, before segmentation."""
    return {
        key: [word.text for segment in segments for word in timed[segment.id]]
        for key, segments in corpus.segments.items()
    }


def _ctm(corpus: Corpus, timed: TimedHypotheses, by_recording: bool) -> str:
    words = [
        (utterance, word)
        for utterance in corpus.listed
        for segment in corpus.segments[utterance.id]
        for word in timed[segment.id]
    ]
    if by_recording:
        placed = sorted(
            ((utterance.place, word) for utterance, word in words), key=lambda pair: (pair[0], pair[1].start)
        )
        return "".join(ctm_line(*place, word) for place, word in placed)
    return "".join(
        ctm_line(utterance.id, "1", word._replace(start=word.start - utterance.start)) for utterance, word in words
    )


def write_hypotheses(
    folder: Path, corpus: Corpus, words: Transcripts, timed: TimedHypotheses, by_recording: bool
) -> None:
    write_transcripts(folder / "text", words)
    write_trn(folder / "text.trn", words)
    write_text(folder / "text.ctm", _ctm(corpus, timed, by_recording))
    if corpus.segmented:
        write_transcripts(
            folder / "pieces", {key: [word.text for word in timed_words] for key, timed_words in timed.items()}
        )


def write_segments(path: Path, corpus: Corpus) -> None:
    """Write where each segment lies in the utterance that it was cut from, as in Kaldi's `segments`."""
    rows = {
        segment.id: [
            recording.id,
            f"{segment.start - recording.start:.3f}",
            f"{segment.start - recording.start + segment.seconds:.3f}",
        ]
        for recording in corpus.segmented
        for segment in corpus.segments[recording.id]
    }
    write_transcripts(path, rows)
