"""A result's two long tables: a line for each system's utterance, and a line for each of its aligned words."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from asrlab.corpus.model import Corpus, Utterance
from asrlab.results.stored import UTTERANCES_FILE, WORDS_FILE
from asrlab.results.table_formats import csv_text
from asrlab.scoring.alignment import Alignment, align
from asrlab.scoring.wer import ErrorCounts, Scoring, Transcripts
from asrlab.transcripts.captions import TimedWord

_UTTERANCE_COLUMNS = (
    *("system", "iteration", "id", "speaker", "duration", "fold", "confidence", "score"),
    *("words", "substitutions", "deletions", "insertions", "errors", "wer", "oov", "reference", "hypothesis"),
)
_WORD_COLUMNS = (
    *("system", "iteration", "id", "speaker", "position", "reference", "hypothesis", "operation"),
    *("start", "duration", "fold", "confidence", "oov"),
)


@dataclass(frozen=True)
class DecodingFacts:
    """What a decoder told besides its words. The mappings are by segment id."""

    timed: Mapping[str, Sequence[TimedWord]] = field(default_factory=dict)
    folds: Mapping[str, int | None] = field(default_factory=dict)
    scores: Mapping[str, float | None] = field(default_factory=dict)
    vocabulary: Collection[str] | None = None


class _WordFacts(NamedTuple):
    start: float | None = None
    duration: float | None = None
    fold: int | None = None
    confidence: float | None = None


def _operation(reference: str | None, hypothesis: str | None) -> str:
    if reference == hypothesis:
        return "correct"
    return "insertion" if reference is None else "deletion" if hypothesis is None else "substitution"


class DetailTables:
    """Adds each system's lines to the files as it is scored."""

    def __init__(self, folder: Path, corpus: Corpus, scoring: Scoring) -> None:
        self._folder = folder
        self._corpus = corpus
        self._scoring = scoring
        self._groups = [name for name in corpus.groups if name != "speaker"]
        headings = [f"group_{name}" if name in _UTTERANCE_COLUMNS else name for name in self._groups]
        self._append(UTTERANCES_FILE, [[*_UTTERANCE_COLUMNS, *headings]], "w")
        self._append(WORDS_FILE, [_WORD_COLUMNS], "w")

    def _append(self, name: str, rows: Iterable[Iterable[Any]], mode: str = "a") -> None:
        with (self._folder / name).open(mode, encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(csv_text(rows))

    def _word_facts(self, key: str, alignment: Alignment, facts: DecodingFacts) -> Iterator[_WordFacts]:
        """Yield the facts of each hypothesis word. Scoring may have respelt a number, or split words into letters."""
        decoded = [
            (unit, _WordFacts(round(word.start, 3), round(word.seconds, 3), facts.folds.get(part.id), word.confidence))
            for part in self._corpus.segments[key]
            for word in facts.timed.get(part.id, ())
            for unit in self._scoring.units([word.text])
        ]
        scored = [word for _, word in alignment if word is not None]
        remaining = (each for _, each in decoded)
        for scored_word, decoded_word in align(scored, [unit for unit, _ in decoded]):
            word_facts = _WordFacts() if decoded_word is None else next(remaining)
            if scored_word is not None:
                yield word_facts

    def _fold(self, key: str, facts: DecodingFacts) -> int | None:
        folds = {facts.folds.get(segment.id) for segment in self._corpus.segments[key]}
        return folds.pop() if len(folds) == 1 else None

    def _word_rows(self, key: str, alignment: Alignment, facts: DecodingFacts) -> Iterator[list[Any]]:
        by_word = self._word_facts(key, alignment, facts)
        deleted = _WordFacts(fold=self._fold(key, facts))
        known = None if self._scoring.characters else facts.vocabulary
        for position, (reference, hypothesis) in enumerate(alignment):
            word_facts = deleted if hypothesis is None else next(by_word)
            is_oov = None if known is None or reference is None else int(reference not in known)
            yield [position, reference, hypothesis, _operation(reference, hypothesis), *word_facts, is_oov]

    def _decoding_cells(self, utterance: Utterance, facts: DecodingFacts) -> list[Any]:
        segments = self._corpus.segments[utterance.id]
        words = [word for segment in segments for word in facts.timed.get(segment.id, ())]
        confidences = [word.confidence for word in words if word.confidence is not None]
        scores = [score for segment in segments if (score := facts.scores.get(segment.id)) is not None]
        confidence = fmean(confidences) if confidences else None
        return [utterance.seconds or None, self._fold(utterance.id, facts), confidence, sum(scores) if scores else None]

    def _error_cells(self, reference: Sequence[str], alignment: Alignment, facts: DecodingFacts) -> list[Any]:
        counts, words = ErrorCounts.of(alignment), self._scoring.words(reference)
        oov = None if facts.vocabulary is None else sum(word not in facts.vocabulary for word in words)
        return [*vars(counts).values(), counts.errors, counts.wer, oov, " ".join(words)]

    def add(
        self,
        name: str,
        iteration: int,
        references: Transcripts,
        hypotheses: Transcripts,
        alignments: Mapping[str, Alignment],
        facts: DecodingFacts,
    ) -> None:
        utterance_rows, word_rows = [], list[list[Any]]()
        for utterance in self._corpus.listed:
            key = utterance.id
            first = [name, iteration, key, utterance.speaker]
            errors: list[Any] = [None] * 8
            if key in alignments:
                errors = self._error_cells(references[key], alignments[key], facts)
                word_rows += ([*first, *row] for row in self._word_rows(key, alignments[key], facts))
            groups = [self._corpus.groups[column].get(key) for column in self._groups]
            hypothesis = " ".join(hypotheses.get(key, ()))
            utterance_rows.append([*first, *self._decoding_cells(utterance, facts), *errors, hypothesis, *groups])
        self._append(UTTERANCES_FILE, utterance_rows)
        self._append(WORDS_FILE, word_rows)
