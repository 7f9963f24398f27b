"""Pronunciation lexicons in the CMU, Kaldi, HTK and Julius styles."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from asrlab.corpus.normalise import END, START, UNKNOWN, fold
from asrlab.corpus.textfile import read_lines
from asrlab.errors import InputError, raise_all

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"\d*[.,]?\d+(e-?\d+)?")
_NOT_WORDS = frozenset((START, END, UNKNOWN, "<eps>", "<sil>", "!sil"))


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


@dataclass(frozen=True)
class Lexicon:
    """Words are matched whatever their letter case. `outputs` holds the `[output]` fields of HTK and Julius files."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    outputs: Mapping[str, str] = field(default_factory=dict)

    def __contains__(self, word: str) -> bool:
        return fold(word) in self.entries

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        return self.entries[fold(word)]

    def output(self, word: str) -> str:
        return self.outputs.get(fold(word), word)

    def subset(self, words: Iterable[str]) -> Lexicon:
        kept = sorted(set(map(fold, words)) & self.entries.keys())
        return Lexicon({w: self.entries[w] for w in kept}, {w: self.outputs[w] for w in kept if w in self.outputs})


def read_lexicon(path: Path | str, phones: Iterable[str], encoding: str | None = None) -> Lexicon:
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
    outputs: dict[str, str] = {}
    problems: dict[str, str] = {}  # one for each cause: a wrong phone set would otherwise list every line
    for number, line in read_lines(Path(path), encoding):
        spelling, *fields = line.partition(" # ")[0].split()
        word = fold(_VARIANT.sub("", spelling) if spelling[-1] == ")" else spelling)
        if word in _NOT_WORDS or spelling.startswith((";;", "##")) or (spelling == "#" and not known >= set(fields)):
            continue
        try:
            if word_twice:  # Kaldi repeats the word there
                fields = fields[1:]
            if fields and fields[0].startswith("[") and fields[0].endswith("]"):
                outputs[word] = fields.pop(0)[1:-1]
            numbers = []
            while fields and fields[0] not in known and _NUMBER.fullmatch(fields[0]):
                numbers.append(float(fields.pop(0).replace(",", ".")))
            if not fields:
                raise InputError(f'"{spelling}" has no phones. Add them after a space, or remove the line.')
            if numbers and not 0 < numbers[0] <= 1:
                raise InputError(f"the probability is {numbers[0]:g}. It must be above 0 and at most 1.")
            entries.setdefault(word, {}).setdefault(tuple(map(model_phone, fields)), numbers[0] if numbers else 1.0)
        except InputError as error:
            problems.setdefault(str(error), f"{path}:{number}: {error}")
    raise_all(list(problems.values()), 10)
    if not entries:
        raise InputError(f"{path}: holds no pronunciation. Put a word and its phones on each line.")
    return Lexicon({word: tuple(map(Pronunciation._make, ways.items())) for word, ways in entries.items()}, outputs)
