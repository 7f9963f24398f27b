"""Substitutions, deletions and insertions, through jiwer."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import jiwer

from asrlab.core.errors import require
from asrlab.core.warnings import note, some
from asrlab.scoring import alternatives
from asrlab.text.normalise import UNKNOWN, Normaliser

Transcripts = Mapping[str, Sequence[str]]
Alignment = list[tuple[str | None, str | None]]
"""(reference word, hypothesis word) pairs. None stands opposite an insertion or a deletion."""


@dataclass(frozen=True)
class ErrorCounts:
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def of(cls, alignment: Alignment) -> ErrorCounts:
        deletions = sum(hypothesis_word is None for _, hypothesis_word in alignment)
        insertions = sum(reference_word is None for reference_word, _ in alignment)
        wrong = sum(reference_word != hypothesis_word for reference_word, hypothesis_word in alignment)
        return cls(len(alignment) - insertions, wrong - deletions - insertions, deletions, insertions)

    @classmethod
    def sum(cls, parts: Iterable[ErrorCounts]) -> ErrorCounts:
        return sum(parts, cls())

    def __add__(self, other: ErrorCounts) -> ErrorCounts:
        return ErrorCounts(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """The word error rate. With no reference words it is the number of insertions, as in jiwer."""
        return self.errors / max(self.words, 1)

    def to_json(self) -> dict[str, float]:
        return {"wer": self.wer, **vars(self)}


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> Alignment:
    if not reference or not hypothesis:
        return [*((word, None) for word in reference), *((None, word) for word in hypothesis)]
    # jiwer splits at plain spaces only, so it is given numbers in place of the words.
    numbers = {word: str(i) for i, word in enumerate([*reference, *hypothesis])}
    first, second = (" ".join(numbers[word] for word in words) for words in (reference, hypothesis))
    output = jiwer.process_words(first, second)
    pairs: Alignment = []
    for chunk in output.alignments[0]:
        reference_words, hypothesis_words = (
            reference[chunk.ref_start_idx : chunk.ref_end_idx],
            hypothesis[chunk.hyp_start_idx : chunk.hyp_end_idx],
        )
        pairs += itertools.zip_longest(reference_words, hypothesis_words)
    return pairs


@dataclass(frozen=True)
class Scoring:
    """The rules by which words are compared. On both sides, `<unk>` is no word."""

    optional_words: bool = False  # a reference's `(uh)` may be left out
    characters: bool = False  # spaces do not count, so the rate does not depend on word segmentation
    literal: bool = False  # for meanings: every token is itself

    def reference(self, text: str, normalise: Normaliser) -> list[str]:
        return alternatives.normalise_reference(text, normalise, self.optional_words)

    def plain(self, text: str) -> str:
        """Return one reading of a reference as it was written, on one line."""
        return " ".join(self.words(alternatives.normalise_reference(text, str.split, self.optional_words)))

    def words(self, reference: Sequence[str]) -> list[str]:
        """Return one reading of a reference, without notation."""
        return alternatives.first_words(alternatives.parse(reference, self.optional_words))

    def _units(self, word: str) -> Sequence[str]:
        if word.lower() == UNKNOWN:
            return []
        return list(word) if self.characters else [word]

    def align(self, reference: Sequence[str], hypothesis: Sequence[str]) -> Alignment:
        if self.literal:
            return align(reference, hypothesis)
        reading = alternatives.rewritten(alternatives.parse(reference, self.optional_words), self._units)
        units = [unit for word in hypothesis for unit in self._units(word)]
        if all(isinstance(item, alternatives.Word) and not item.optional for item in reading):
            return align(alternatives.first_words(reading), units)
        return alternatives.align_best_reading(reading, units)

    def align_all(self, references: Transcripts, hypotheses: Transcripts) -> dict[str, Alignment]:
        """Align every reference. An utterance without a hypothesis counts as deletions."""
        return {key: self.align(references[key], hypotheses.get(key, ())) for key in sorted(references)}

    def count(self, references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
        return ErrorCounts.sum(map(ErrorCounts.of, self.align_all(references, hypotheses).values()))


align_all = Scoring().align_all


def count_errors(references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
    """Count word errors. Lists of words are compared as they are, and strings are normalised first."""
    for given in (references, hypotheses):
        require(isinstance(given, Mapping), 'count_errors takes two mappings, such as {"id": ["good", "day"]}.')
    if strangers := [str(key) for key in hypotheses if key not in references]:
        note(f"{len(strangers)} hypotheses have no reference and are not counted: {some(strangers)}.", strangers)
    scoring, normalise = Scoring(), Normaliser()
    reference_words = {
        key: scoring.reference(text, normalise) if isinstance(text, str) else text for key, text in references.items()
    }
    hypothesis_words = {key: normalise(text) if isinstance(text, str) else text for key, text in hypotheses.items()}
    return scoring.count(reference_words, hypothesis_words)


def characters(transcripts: Transcripts) -> dict[str, list[str]]:
    return {key: list("".join(w for w in words if w != UNKNOWN)) for key, words in transcripts.items()}
