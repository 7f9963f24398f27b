"""A system's words with their times, and the files that a result has them in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.words import WordForms
from asrlab.scoring.wer import Transcripts
from asrlab.text.scripts import has_unspaced, units
from asrlab.text.terms import TermList, respelt
from asrlab.transcripts.captions import TimedWord, ctm_line
from asrlab.transcripts.keyed import write_transcripts, write_trn

WordNormaliser = Callable[[Hypothesis], list[list[str]]]
"""Maps each decoded word to the words that are scored: "$2" gives ["two", "dollars"]."""
TimedHypotheses = Mapping[str, Sequence[TimedWord]]
"""Timed words by segment id, in seconds from the start of the recording."""


def _letters(text: str) -> int:
    return sum(map(str.isalnum, text))


def _borders(hypothesis: Hypothesis, i: int, span: tuple[float, float], parts: Sequence[str]) -> Sequence[float]:
    """Return the frames that divide a word into these parts: by its letters' times if it has them, or else evenly."""
    if not (hypothesis.letter_ends and hypothesis.letter_ends[i]):
        return [span[0] + (span[1] - span[0]) * j / len(parts) for j in range(len(parts) + 1)]
    ends = [end for letter, end in zip(hypothesis.words[i], hypothesis.letter_ends[i], strict=True) if letter.isalnum()]
    counts = np.cumsum([0, *map(_letters, parts)])
    return list(np.interp(counts * len(ends) / max(counts[-1], 1), range(len(ends) + 1), [span[0], *ends]).tolist())


def _timed(utterance: Utterance, hypothesis: Hypothesis, printed: WordNormaliser, shift: float) -> Iterator[TimedWord]:
    even = utterance.seconds / shift / max(len(hypothesis.words), 1)
    for i, words in enumerate(printed(hypothesis)):
        if not words:
            continue
        # A clause without spaces is timed letter by letter, unless a segmenter has found its words.
        is_clause = len(words) == 1 and hypothesis.letter_ends and hypothesis.letter_ends[i]
        parts = units(words[0]) if is_clause else words
        borders = _borders(
            hypothesis, i, hypothesis.spans[i] if hypothesis.spans else (i * even, (i + 1) * even), parts
        )
        confidence = hypothesis.confidences[i] if hypothesis.confidences else None
        for j, part in enumerate(parts):
            start, seconds = utterance.start + borders[j] * shift, (borders[j + 1] - borders[j]) * shift
            yield TimedWord(start, seconds, part, confidence, is_glued=bool(is_clause and j))


def _texts(words: Iterable[TimedWord]) -> list[str]:
    """Return the words' texts, with the letters of each clause together again."""
    texts: list[str] = []
    for word in words:
        texts.append(texts.pop() + word.text if word.is_glued else word.text)
    return texts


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
        if len(texts) == 1 and has_unspaced(term):
            texts = units(texts[0])
        if len(texts) != len(replaced):
            start, seconds = replaced[0].start, (replaced[-1].end - replaced[0].start) / len(texts)
            starts = [start + i * seconds for i in range(len(texts))]
            replaced = [
                replaced[min(i, len(replaced) - 1)]._replace(start=at, seconds=seconds) for i, at in enumerate(starts)
            ]
        result[first:stop] = [word._replace(text=text) for word, text in zip(replaced, texts, strict=True)]
    return result


def written_words(corpus: Corpus, hypotheses: Hypotheses, forms: WordForms) -> TimedHypotheses:
    """Return the timed words as a reader should see them."""
    timed = timed_words(corpus, hypotheses, forms.written, forms.frame_seconds)
    return {key: _with_spelling(words, forms.terms) for key, words in timed.items()}


def listed_words(corpus: Corpus, timed: TimedHypotheses) -> dict[str, list[str]]:
    """Return the words of each utterance as the user listed it, before segmentation."""
    return {
        key: _texts(word for segment in segments for word in timed[segment.id])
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
        write_transcripts(folder / "pieces", {key: _texts(words) for key, words in timed.items()})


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
