"""Substitutions, deletions and insertions, and the rules by which they are counted."""

from __future__ import annotations

import itertools
import operator
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from asrlab.core.errors import require
from asrlab.core.warnings import note, some
from asrlab.scoring import alternatives
from asrlab.scoring.alignment import FEWEST_ERRORS, SCLITE, Alignment, align, align_readings
from asrlab.scoring.numbers import NumberMatcher, has_digits
from asrlab.text.normalise import UNKNOWN, Normaliser
from asrlab.text.scripts import is_unspaced

Transcripts = Mapping[str, Sequence[str]]

UNITS = ("auto", "word", "character")


@dataclass(frozen=True)
class ErrorCounts:
    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def of(cls, alignment: Alignment) -> ErrorCounts:
        wrong = [pair for pair in alignment if pair[0] != pair[1]]
        deletions = sum(hypothesis_word is None for _, hypothesis_word in wrong)
        insertions = sum(reference_word is None for reference_word, _ in wrong)
        return cls(len(alignment) - insertions, len(wrong) - deletions - insertions, deletions, insertions)

    @classmethod
    def sum(cls, parts: Iterable[ErrorCounts]) -> ErrorCounts:
        return cls(*map(sum, zip(*(vars(part).values() for part in parts), strict=True)))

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


@dataclass(frozen=True)
class Scoring:
    """The rules by which words are compared. On both sides, `<unk>` is no word."""

    optional_words: bool = False  # a reference's `(uh)` may be left out
    characters: bool = False  # spaces do not count, so the rate does not depend on word segmentation
    literal: bool = False  # for meanings: every token is itself
    number_language: str | None = "en"  # in which digits match their spoken forms; None keeps them apart
    sclite_weights: bool = False  # align as sclite does, which may count slightly more than the fewest errors

    @classmethod
    def of(cls, references: Iterable[str], normalise: Normaliser, unit: str, optional_words: bool = False) -> Scoring:
        """Return the rules for these references. With the unit `auto`, a script without spaces counts characters."""
        characters = unit == "character"
        if unit == "auto" and normalise.segment == "spaces":
            characters = is_unspaced(references)
        language = None if normalise.style == "whisper" else normalise.language
        return cls(optional_words, characters, number_language=language)

    def normalised(self, text: str, normalise: Normaliser) -> list[str]:
        """Return a transcript's normalised words, with sclite's notation kept."""
        return alternatives.normalised(text, normalise, self.optional_words)

    def normalised_references(self, references: Mapping[str, str], normalise: Normaliser) -> dict[str, list[str]]:
        """Return the references to score. The Open ASR Leaderboard leaves out those that lose all their words."""
        normalised = {key: self.normalised(text, normalise) for key, text in references.items()}
        return {key: words for key, words in normalised.items() if words or normalise.style != "whisper"}

    def plain(self, text: str) -> str:
        """Return one reading of a reference as it was written, on one line."""
        return " ".join(self.words(alternatives.normalised(text, str.split, self.optional_words)))

    def words(self, reference: Sequence[str]) -> list[str]:
        """Return one reading of a reference, without notation."""
        return alternatives.first_words(alternatives.parse(reference, self.optional_words))

    def units(self, words: Iterable[str]) -> list[str]:
        """Return what is counted of these words."""
        known = [word for word in words if word.lower() != UNKNOWN]
        return list("".join(known)) if self.characters else known

    def _reading(self, words: Sequence[str]) -> alternatives.Reading:
        return alternatives.rewritten(alternatives.parse(words, self.optional_words), lambda word: self.units([word]))

    def _may_be_mended(self, alignment: Alignment) -> bool:
        """Return whether these rules could count other errors than this alignment with the fewest."""
        wrong = [pair for pair in alignment if pair[0] != pair[1]]
        if self.number_language and has_digits(list(filter(None, itertools.chain(*wrong)))):
            return True
        return self.sclite_weights and sum(map(all, wrong)) > 1

    def align(self, reference: Sequence[str], hypothesis: Sequence[str]) -> Alignment:
        if self.literal:
            return align(reference, hypothesis)
        if not (self.optional_words or alternatives.OPEN in reference or alternatives.OPEN in hypothesis):
            alignment = align(self.units(reference), self.units(hypothesis))
            if not self._may_be_mended(alignment):
                return alignment
        costs = SCLITE if self.sclite_weights else FEWEST_ERRORS
        numbers = NumberMatcher(self.number_language, self.characters) if self.number_language else lambda *_: ()
        return align_readings(self._reading(reference), self._reading(hypothesis), costs, numbers)

    def align_all(self, references: Transcripts, hypotheses: Transcripts) -> dict[str, Alignment]:
        """Align every reference. An utterance without a hypothesis counts as deletions."""
        return {key: self.align(references[key], hypotheses.get(key, ())) for key in sorted(references)}

    def _is_plain(self, words: Collection[str]) -> bool:
        """Return whether no rule but the edit distance applies to these words."""
        has_rules = self.optional_words or self.sclite_weights or alternatives.OPEN in words
        if has_rules or any(word.lower() == UNKNOWN for word in words):
            return False
        return not (self.number_language and has_digits(list(words)))

    def count(self, references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
        pairs = [(references[key], hypotheses.get(key, ())) for key in references]
        vocabulary = set(itertools.chain.from_iterable(itertools.chain.from_iterable(pairs)))
        special = (
            {word for word in vocabulary if not self._is_plain([word])} if not self._is_plain(vocabulary) else set()
        )
        numbers = {word: number for number, word in enumerate(vocabulary)}.__getitem__
        total, edits, units = ErrorCounts(), list[tuple[object, ...]](), 0
        for reference, hypothesis in pairs:
            if special and not (special.isdisjoint(reference) and special.isdisjoint(hypothesis)):
                total += ErrorCounts.of(self.align(reference, hypothesis))
            elif self.characters and not self.literal:
                units += len(letters := "".join(reference))
                edits += Levenshtein.editops(letters, "".join(hypothesis)).as_list()
            else:
                units += len(reference)
                if reference != hypothesis:
                    edits += Levenshtein.editops([*map(numbers, reference)], [*map(numbers, hypothesis)]).as_list()
        kinds = Counter(map(operator.itemgetter(0), edits))
        return total + ErrorCounts(units, kinds["replace"], kinds["delete"], kinds["insert"])


def count_errors(references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
    """Count word errors. Lists of words are compared as they are, and strings are normalised first."""
    for given in (references, hypotheses):
        require(isinstance(given, Mapping), 'count_errors takes two mappings, such as {"id": ["good", "day"]}.')
    if strangers := [str(key) for key in hypotheses if key not in references]:
        note(
            f"{len(strangers)} of the hypotheses had no reference, and will not be counted: {some(strangers)}.",
            strangers,
        )
    scoring = Scoring()

    def as_words(transcripts: Transcripts) -> Transcripts:
        return {
            key: scoring.normalised(text, Normaliser()) if isinstance(text, str) else text
            for key, text in transcripts.items()
        }

    return scoring.count(as_words(references), as_words(hypotheses))
