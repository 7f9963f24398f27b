"""Lexicon files in the CMU, Kaldi, HTK and Julius styles."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import InputError, raise_all, require
from asrlab.core.warnings import counted, note, some
from asrlab.lexicon.model import Lexicon, Pauses, Pronunciation, Pronunciations, is_word
from asrlab.text.detect_format import Format, require_format
from asrlab.text.normalise import fold
from asrlab.text.table import Columns, split_rows
from asrlab.text.textfile import LARGEST_LIST, read_lines
from asrlab.text.vocabulary_match import are_tagged, untagged
from asrlab.transcripts.mlf import unescaped

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"\d*[.,]?\d+(e-?\d+)?")
# Julius's `@log10-probability name` of a word within its class, then HTK's `[output]` or Julius's `{output}`.
_JULIUS = re.compile(
    r"(?:@(-?\d*\.?\d+(?:e-?\d+)?)\s+\S+\s+)?(?:\[(.*?)\](?=\s|$)|\{(.*?)\}(?=\s))?(?:\s*:[\d.]+\s)?(.*)"
)
_COLUMNS = Columns(
    {"word": "word words term spelling", "phones": "phones phonemes pronunciation pronunciations"}, ("word", "phones")
)

_Chances = dict[tuple[str, ...], tuple[float, Pauses | None]]
_WITH_PAUSES = re.compile(r"\S+(\s+[\d.e-]+){4}\s")


class LexiconLine(NamedTuple):
    """A line, as it is written."""

    word: str
    output: str | None
    is_transparent: bool  # to Julius's LM, which looks past it
    probability: float
    phones: list[str]
    pauses: Pauses | None = None


class _UnknownPhoneError(InputError):
    pass


def _entry(spelling: str, rest: str, known: Collection[str]) -> LexiconLine:
    parts = _JULIUS.fullmatch(rest)
    assert parts is not None
    share, output, transparent, phones = parts.groups()
    fields, numbers = phones.split(), [] if share is None else [10 ** min(float(share), 1)]
    while fields and fields[0] not in known and _NUMBER.fullmatch(fields[0]):
        numbers.append(float(fields.pop(0).replace(",", ".")))
    require(fields, f'"{spelling}" has no phones. Add them after a space, or remove the line.')
    probability = numbers[0] if numbers else 1.0
    if not 0 < probability <= 1:
        raise InputError(f"the probability is {probability:g}. It must be above 0 and at most 1.")
    word = _VARIANT.sub("", spelling) if spelling[-1] == ")" else spelling
    pauses = Pauses(*numbers[1:]) if len(numbers) == 4 else None
    require(
        pauses is None or (min(pauses) > 0 and pauses.probability < 1),
        "the probability of a pause must lie between 0 and 1, and its two factors above 0.",
    )
    printed = transparent if output is None else output
    return LexiconLine(word, printed, transparent is not None, probability, fields, pauses)


def _as_plain_lines(path: Path, lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return the lines of a lexicon that was saved as a table, with a space after each word, or any other's."""
    texts = [line for _, line in lines]
    problems: list[str] = []
    if table := _COLUMNS.table(path, texts, problems):
        raise_all(problems, 10)
        return [(lines[place - 1][0], f"{row['word']} {row['phones']}") for place, row in table.rows]
    for delimiter in ",;|":
        if texts and all(re.match(rf'"?[^\s{delimiter}]+[{delimiter}] *"?[^\W\d]', text) for text in texts[:200]):
            return [(lines[place - 1][0], " ".join(cells)) for place, cells in split_rows(texts, delimiter)]
    return lines


def _spellings(word: str, rest: str, encoding: str | None) -> Iterator[tuple[str, str]]:
    """Yield a line's word and rest. A word with HTK's escapes also stays as it is, since HTK's LMs spell it so."""
    if "\\" not in word + rest:
        yield word, rest
        return
    plain, rest = unescaped(word, encoding), unescaped(rest, encoding)
    yield plain, rest
    if plain != word:
        yield word, rest if rest.startswith("[") else f"[{_VARIANT.sub('', plain)}] {rest}"


def _lines(path: Path, encoding: str | None, known: Collection[str]) -> Iterator[tuple[int, str, str]]:
    """Yield the number, first word and rest of each line that is about a word."""
    lines = _as_plain_lines(
        path, list(itertools.takewhile(lambda pair: pair[1] != "DICEND", read_lines(path, encoding, LARGEST_LIST)))
    )
    allowed = [Format.KEYED, Format.NUMBERED, Format.TRN]
    if lines and _WITH_PAUSES.match(lines[0][1]):
        allowed.append(Format.STM)
    require_format(path, "\n".join(line for _, line in lines[:200]), allowed, "a word and its phones on each line")
    skipped = 2 if path.name == "align_lexicon.txt" else 1  # Kaldi repeats the word there
    for number, line in lines:
        fields = line.partition(" # ")[0].split()
        is_comment = fields[0].startswith((";;", "##")) or (fields[0] == "#" and not set(known) >= set(fields[1:]))
        if not is_comment and is_word(_VARIANT.sub("", fields[0])):
            yield from (
                (number, word, rest) for word, rest in _spellings(fields[0], " ".join(fields[skipped:]), encoding)
            )


def lexicon_words(path: Path, encoding: str | None = None) -> list[str]:
    """Return a lexicon's words as it spells them. Where they have tags, the plain words come first."""
    words = [_VARIANT.sub("", word) for _, word, _ in _lines(path, encoding, ())]
    return list(dict.fromkeys([*map(untagged, words), *words] if are_tagged(words) else words))


def transparent_words(path: Path, encoding: str | None = None) -> set[str]:
    """Return the words that a Julius dictionary marks as transparent, case-folded, with and without their tags."""
    words = [
        word for _, word, rest in _lines(path, encoding, ()) if "{" in rest and _entry(word, rest, ()).is_transparent
    ]
    return {fold(spelling) for word in words for spelling in (word, untagged(word))}


def _pronunciations(chances: _Chances) -> Pronunciations:
    return tuple([Pronunciation(phones, *chance) for phones, chance in chances.items()])


class _Builder:
    def __init__(self, keep_case: bool) -> None:
        self._keep_case = keep_case
        self._entries: dict[str, _Chances] = {}
        self._printed: dict[str, dict[str, _Chances]] = {}  # for each word with an output, by that
        self._first_spellings: dict[str, str] = {}
        self.merged: set[str] = set()

    def add(self, entry: LexiconLine) -> None:
        word, phones = entry.word if self._keep_case else fold(entry.word), tuple(entry.phones)
        entries, printed = self._entries, self._printed
        if self._first_spellings.setdefault(word, entry.word) != entry.word and phones not in entries[word]:
            self.merged.add(word)
        if entry.output is not None and word not in printed:
            printed[word] = {word: dict(entries[word])} if word in entries else {}
        if word in printed:
            output = word if entry.output is None else entry.output
            printed[word].setdefault(output, {}).setdefault(phones, (entry.probability, entry.pauses))
        entries.setdefault(word, {}).setdefault(phones, (entry.probability, entry.pauses))

    def lexicon(self) -> Lexicon:
        printed = self._printed
        return Lexicon(
            {word: _pronunciations(pronunciations) for word, pronunciations in self._entries.items()},
            {word: next(iter(by_output)) for word, by_output in printed.items()},
            {
                word: {key: _pronunciations(pronunciations) for key, pronunciations in by_output.items()}
                for word, by_output in printed.items()
                if len(by_output) > 1
            },
        )


def _with_plain_words(entries: list[LexiconLine]) -> list[LexiconLine]:
    """Add untagged words.

    Where words have tags, as in 今日+名詞, the plain word gets all their pronunciations, the likeliest first.
    """
    if not are_tagged([entry.word for entry in entries]):
        return entries
    tagged = [
        entry._replace(output=untagged(entry.word) if entry.output is None else entry.output) for entry in entries
    ]
    plain = [line._replace(word=untagged(line.word)) for line in tagged]
    return [*tagged, *sorted(plain, key=lambda line: -line.probability)]


def read_lexicon(
    path: Path | str,
    phones: Iterable[str],
    encoding: str | None = None,
    keep_case: bool = False,
    skip_unknown: bool = False,
) -> Lexicon:
    """Read a lexicon, spelling each phone as the model's `phones` do.

    `skip_unknown` drops lines with a phone that it lacks.
    """
    known = set(phones)
    spellings = {phone.lower(): phone for phone in sorted(known)}

    @functools.cache
    def model_phone(phone: str) -> str:
        # Stress digits and Kaldi's position suffixes are dropped only where the model lacks them.
        placeless = re.sub(r"_[BIES]$", "", phone)
        for candidate in (phone, placeless, re.sub(r"[012]$", "", placeless).strip("ˈˌ")):
            if matched := candidate if candidate in known else spellings.get(candidate.lower()):
                return matched
        raise _UnknownPhoneError(
            f'the model has no phone "{phone}". Set model.unknown_phones=skip, or use these: {" ".join(sorted(known))}'
        )

    entries, skipped = [], []
    problems: dict[str, str] = {}  # one for each cause: a wrong phone set would otherwise list every line
    for number, spelling, rest in _lines(Path(path), encoding, known):
        try:
            entry = _entry(spelling, rest, known)
            entries.append(entry._replace(phones=list(map(model_phone, entry.phones))))
        except InputError as error:
            if skip_unknown and isinstance(error, _UnknownPhoneError):
                skipped.append(spelling)
            else:
                problems.setdefault(str(error), f"{path}:{number}: {error}")
    raise_all(list(problems.values()), 10)
    require(entries, f"{path}: holds no pronunciation. Put a word and its phones on each line.")
    if skipped:
        note(
            f"{path}: skipped {counted(skipped, 'pronunciation')} with a phone that the model lacks: {some(skipped)}.",
            skipped,
        )
    builder = _Builder(keep_case)
    for entry in _with_plain_words(entries):
        builder.add(entry)
    if merged := sorted(builder.merged):
        note(
            f"{path}: {counted(merged, 'word')} got the pronunciations of spellings that differ only in case: "
            f"{some(merged)}. normalise.keep_case=true keeps them apart.",
            merged,
        )
    return builder.lexicon()
