"""Lists of names and terms: reading them, finding them in words, and writing them as the user spelt them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.core.errors import raise_all, require
from asrlab.core.warnings import counted, note, some
from asrlab.text.normalise import UNKNOWN, Normaliser
from asrlab.text.scripts import units
from asrlab.text.signs import with_spoken_signs
from asrlab.text.table import Columns, split_rows
from asrlab.text.textfile import LARGEST_SETTINGS, read_composed

_MOST_WORDS = 12
_COLUMNS = Columns({"term": "term terms"}, ("term",), {"term": "keyword keywords hotword phrase entity name word"})
_OPENING = re.compile(r"[\"'“‘«(¿¡「]*")
_CLOSING = re.compile(r"(?:['’]s)?[\"'”’»).,?!;:…。、，！？」]*$")
_PAUSE_MARKS = ".,?!;:…。、，！？"
_SHORTENED = re.compile(r"([A-Z]|Mrs?|Ms|Dr|St|Mt|Jr|Prof)\.")


def _listed(path: Path, encoding: str | None) -> list[tuple[int, str]]:
    """Return the terms with their lines. Of a table, that is the column that holds them."""
    lines = read_composed(path, encoding, LARGEST_SETTINGS).split("\n")
    problems: list[str] = []
    is_table = path.suffix.lower() in (".csv", ".tsv")
    table = _COLUMNS.table(path, lines if is_table else lines[:1], problems)
    if table and (is_table or len(table.headings) > 1):
        table = _COLUMNS.table(path, lines, problems) or table
        raise_all(problems, 10)
        return [(number, row["term"]) for number, row in table.rows]
    if not is_table:
        return list(enumerate(lines, 1))
    rows = list(split_rows(lines, next((mark for mark in "\t;" if mark in lines[0]), ",")))
    for number, cells in rows:
        require(not any(cells[1:]), f'{path}:{number}: has several columns. Add a header that names one "term".')
    return [(number, cells[0]) for number, cells in rows]


def read_terms(path: Path, normaliser: Normaliser, encoding: str | None = None) -> tuple[str, ...]:
    """Return the terms of a file that has one on each line. Of two that sound alike, the first counts."""
    terms, unused = dict[tuple[str, ...], str](), list[str]()
    folding = TermList((), normaliser)
    for number, line in _listed(path, encoding):
        term = " ".join(line.split())
        require(
            len(term.split()) <= _MOST_WORDS,
            f"{path}:{number}: has {len(term.split())} words, which is no term. Put one name or term on each line.",
        )
        words = folding.spoken(term)
        if term and (not words or terms.setdefault(words, term) != term):
            unused.append(term)
    require(terms, f"{path}: holds no term. Put one name or term on each line.")
    if unused:
        note(f"{path}: {counted(unused, 'line')} had no words, or another term's: {some(unused)}.", unused)
    return tuple(terms.values())


class TermList:
    """Terms as the user spelt them. They are matched by the words that are spoken for them, whatever the case."""

    def __init__(self, terms: Sequence[str], normaliser: Normaliser) -> None:
        self.terms = terms
        self._normaliser = replace(normaliser, keep_case=False, keep_punctuation=False)
        signed = (term for term in terms if self.read_out(term) != term)
        self._by_words: dict[tuple[str, ...], str] = {
            ("".join(self.spoken(term)),): term for term in signed
        }  # "Csharp"
        self._by_words |= {self.spoken(term): term for term in reversed(terms)}
        self._longest = max(map(len, self._by_words), default=0)

    def read_out(self, text: str) -> str:
        return with_spoken_signs(text) if self._normaliser.language.startswith("en") else text

    def spoken(self, text: str) -> tuple[str, ...]:
        return tuple(unit for word in self._normaliser(self.read_out(text)) if word != UNKNOWN for unit in units(word))

    def _term(self, phrase: tuple[str, ...], words: Sequence[str]) -> str | None:
        """Return the term that these written words are, or whose possessive they are.

        Punctuation between the words keeps them apart, unless the term has it too.
        """
        term = self._by_words.get(phrase) or self._by_words.get((*phrase[:-1], phrase[-1].removesuffix("'s")))
        marks = (mark for word in words[:-1] if not _SHORTENED.fullmatch(word) for mark in _CLOSING.findall(word)[0])
        return term if term and all(mark in term for mark in marks if mark in _PAUSE_MARKS) else None

    def find(self, words: Sequence[str]) -> Iterator[tuple[int, int, str]]:
        """Yield the first position, the position after the last, and the term, for each term among these words.

        Terms do not overlap, and the longest wins.
        """
        spoken, start = [self.spoken(word) for word in words] if self.terms else [], 0
        while start < len(spoken):
            match, phrase = None, tuple[str, ...]()
            for end in range(start + 1, min(start + self._longest, len(spoken)) + 1):
                phrase += spoken[end - 1]
                if spoken[start] and spoken[end - 1] and (term := self._term(phrase, words[start:end])):
                    match = start, end, term
            if match:
                yield match
            start = match[1] if match else start + 1

    def counts(self, words: Sequence[str]) -> Counter[str]:
        return Counter(term for _, _, term in self.find([unit for word in words for unit in units(word)]))

    def found(self, transcripts: Iterable[Sequence[str]]) -> dict[str, int]:
        """Return how often each term occurs."""
        counts = Counter(term for words in transcripts for term in self.counts(words).elements())
        return {term: counts[term] for term in self.terms}

    def recall_and_precision(
        self, references: Mapping[str, Sequence[str]], hypotheses: Mapping[str, Sequence[str]]
    ) -> tuple[float | None, float | None]:
        """Return both rates, or None for one that has nothing to count. A term is right if its utterance has it."""
        spoken = written = right = 0
        for key, reference in references.items():
            in_reference, in_hypothesis = self.counts(reference), self.counts(hypotheses.get(key, ()))
            spoken += in_reference.total()
            written += in_hypothesis.total()
            right += (in_reference & in_hypothesis).total()
        return right / spoken if spoken else None, right / written if written else None


def respelt(words: Sequence[str], term: str) -> str:
    """Return the term, with the punctuation and any possessive ending that stood around the words which it replaces."""
    opening, closing = _OPENING.findall(words[0])[0], _CLOSING.findall(words[-1])[0]
    return f"{opening}{term.removeprefix(opening)}{closing.removeprefix(_CLOSING.findall(term)[0])}"
