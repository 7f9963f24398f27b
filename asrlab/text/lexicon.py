"""Pronunciation lexicons in the CMU, Kaldi, HTK and Julius styles."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.errors import InputError, raise_all
from asrlab.notes import note, some
from asrlab.text.normalise import END, START, UNKNOWN, fold
from asrlab.text.recognise import Format, require_format
from asrlab.text.textfile import read_lines

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"\d*[.,]?\d+(e-?\d+)?")
_NOT_WORDS = frozenset((START, END, UNKNOWN, "<eps>", "<sil>", "!sil"))


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


Ways = tuple[Pronunciation, ...]


def is_word(word: str) -> bool:
    return fold(word) not in _NOT_WORDS


@dataclass(frozen=True)
class Lexicon:
    """A word that is not there as spelt is matched in any letter case."""

    entries: Mapping[str, Ways]
    outputs: Mapping[str, str] = field(default_factory=dict)  # the `[output]` fields of HTK and Julius files
    readings: Mapping[str, Mapping[str, Ways]] = field(default_factory=dict)  # by output, for a word with several

    @functools.cached_property
    def _cased(self) -> dict[str, str]:
        return {fold(word): word for word in self.entries if not word.islower()}

    def _key(self, word: str) -> str:
        if word in self.entries:
            return word
        return fold(word) if fold(word) in self.entries else self._cased.get(fold(word), word)

    def __contains__(self, word: str) -> bool:
        return self._key(word) in self.entries

    def __getitem__(self, word: str) -> Ways:
        return self.entries[self._key(word)]

    def output(self, word: str) -> str:
        return self.outputs.get(self._key(word), word)

    def readings_of(self, word: str) -> Mapping[str, Ways]:
        """The pronunciations of each output that the word can have."""
        return self.readings.get(self._key(word)) or {self.output(word): self[word]}

    def subset(self, words: Iterable[str]) -> Lexicon:
        kept = sorted(set(map(self._key, words)) & self.entries.keys())
        return Lexicon(
            {word: self.entries[word] for word in kept},
            {word: self.outputs[word] for word in kept if word in self.outputs},
            {word: self.readings[word] for word in kept if word in self.readings},
        )

    def updated(self, other: Lexicon) -> Lexicon:
        """With the other's entries in place of its own for the same words."""
        own = self.subset(self.entries.keys() - other.entries.keys())
        return Lexicon(
            {**own.entries, **other.entries}, {**own.outputs, **other.outputs}, {**own.readings, **other.readings}
        )

    def to_json(self) -> list[Any]:
        return [self.entries, self.outputs, self.readings] if self.readings else [self.entries, self.outputs]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Lexicon:
        def ways(table: Mapping[str, Any]) -> dict[str, Ways]:
            return {key: tuple(Pronunciation(tuple(p), weight) for p, weight in own) for key, own in table.items()}

        readings = stored[2] if len(stored) > 2 else {}
        return cls(ways(stored[0]), stored[1], {word: ways(own) for word, own in readings.items()})


class SpokenLexicon:
    """Finds pronunciations by what the entries print, for words that come from a transcript."""

    def __init__(self, lexicon: Lexicon, normalise: Callable[[str], list[str]]) -> None:
        self._ways: dict[tuple[str, ...], Ways] = {}
        for word in lexicon.entries:
            for output, ways in lexicon.readings_of(word).items():
                key = tuple(map(fold, normalise(output)))
                self._ways[key] = (*self._ways.get(key, ()), *ways)
        self._longest = max(map(len, self._ways))

    def pronounce(self, words: Sequence[str]) -> list[tuple[str, Ways]] | None:
        """Entries that print just these words; None if there are none."""
        folded = tuple(map(fold, words))
        best: dict[int, list[tuple[str, Ways]]] = {0: []}
        for end in range(1, len(words) + 1):
            starts = [i for i in range(max(end - self._longest, 0), end) if i in best and folded[i:end] in self._ways]
            if starts:
                # Words that have entries of their own keep them, and with them the pauses between.
                start = starts[-1]
                best[end] = [*best[start], (" ".join(words[start:end]), self._ways[folded[start:end]])]
        return best.get(len(words))


def _ways(probabilities: Mapping[tuple[str, ...], float]) -> Ways:
    return tuple(map(Pronunciation._make, probabilities.items()))


def read_lexicon(
    path: Path | str, phones: Iterable[str], encoding: str | None = None, keep_case: bool = False
) -> Lexicon:
    """Read `word[(2)] [[output]] [probability] phones` lines, and spell each phone as the model's `phones` do."""
    known = set(phones)
    spellings = {phone.lower(): phone for phone in sorted(known)}

    @functools.cache
    def model_phone(phone: str) -> str:
        # Stress digits and Kaldi's position suffixes are dropped only where the model lacks them.
        placeless = re.sub(r"_[BIES]$", "", phone)
        for candidate in (phone, placeless, re.sub(r"[012]$", "", placeless).strip("ˈˌ")):
            if found := candidate if candidate in known else spellings.get(candidate.lower()):
                return found
        raise InputError(f'the model has no phone "{phone}". Use its phones: {" ".join(sorted(known))}')

    word_twice = Path(path).name == "align_lexicon.txt"
    entries: dict[str, dict[tuple[str, ...], float]] = {}
    printed: dict[str, dict[str, dict[tuple[str, ...], float]]] = {}  # for each word with an output, by that
    first_spellings: dict[str, str] = {}
    merged: set[str] = set()
    lines = list(read_lines(Path(path), encoding))
    allowed = [Format.KEYED, Format.NUMBERED, Format.TRN]
    require_format(
        Path(path), "\n".join(line for _, line in lines[:200]), allowed, "a word and its phones on each line"
    )
    problems: dict[str, str] = {}  # one for each cause: a wrong phone set would otherwise list every line
    for number, line in lines:
        spelling, *fields = line.partition(" # ")[0].split()
        written = _VARIANT.sub("", spelling) if spelling[-1] == ")" else spelling
        word, output = written if keep_case else fold(written), None
        if not is_word(word) or spelling.startswith((";;", "##")) or (spelling == "#" and not known >= set(fields)):
            continue
        try:
            if word_twice:  # Kaldi repeats the word there
                fields = fields[1:]
            if fields and fields[0].startswith("[") and fields[0].endswith("]"):
                output = fields.pop(0)[1:-1]
            numbers = []
            while fields and fields[0] not in known and _NUMBER.fullmatch(fields[0]):
                numbers.append(float(fields.pop(0).replace(",", ".")))
            if not fields:
                raise InputError(f'"{spelling}" has no phones. Add them after a space, or remove the line.')
            if numbers and not 0 < numbers[0] <= 1:
                raise InputError(f"the probability is {numbers[0]:g}. It must be above 0 and at most 1.")
            way, probability = tuple(map(model_phone, fields)), numbers[0] if numbers else 1.0
            if first_spellings.setdefault(word, written) != written and way not in entries[word]:
                merged.add(word)
            if output is not None and word not in printed:
                printed[word] = {word: dict(entries[word])} if word in entries else {}
            if word in printed:
                printed[word].setdefault(word if output is None else output, {}).setdefault(way, probability)
            entries.setdefault(word, {}).setdefault(way, probability)
        except InputError as error:
            problems.setdefault(str(error), f"{path}:{number}: {error}")
    raise_all(list(problems.values()), 10)
    if not entries:
        raise InputError(f"{path}: holds no pronunciation. Put a word and its phones on each line.")
    if merged:
        note(
            f"{path}: {len(merged):,} words share the pronunciations of spellings that differ only in case: "
            f"{some(sorted(merged))}. normalise.keep_case=true keeps them apart.",
            sorted(merged),
        )
    return Lexicon(
        {word: _ways(own) for word, own in entries.items()},
        {word: next(iter(own)) for word, own in printed.items()},
        {word: {key: _ways(ways) for key, ways in own.items()} for word, own in printed.items() if len(own) > 1},
    )
