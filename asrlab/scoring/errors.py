"""Substitutions, deletions and insertions, through jiwer."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import jiwer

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
        deletions = sum(heard is None for _, heard in alignment)
        insertions = sum(said is None for said, _ in alignment)
        wrong = sum(said != heard for said, heard in alignment)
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
        """With no reference words, the number of insertions, as in jiwer."""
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
        said, heard = (
            reference[chunk.ref_start_idx : chunk.ref_end_idx],
            hypothesis[chunk.hyp_start_idx : chunk.hyp_end_idx],
        )
        pairs += itertools.zip_longest(said, heard)
    return pairs


def align_all(references: Transcripts, hypotheses: Transcripts) -> dict[str, Alignment]:
    """An utterance without a hypothesis counts as deletions."""
    return {key: align(references[key], hypotheses.get(key, ())) for key in sorted(references)}


def count_errors(references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
    return ErrorCounts.sum(map(ErrorCounts.of, align_all(references, hypotheses).values()))


def characters(transcripts: Transcripts) -> dict[str, list[str]]:
    """For the character error rate. Spaces do not count, so it does not depend on word segmentation."""
    return {key: list("".join(words)) for key, words in transcripts.items()}
