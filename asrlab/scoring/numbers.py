"""Matching a number in digits on one side of a comparison with its spoken forms on the other."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from asrlab.scoring.alignment import Rewording
from asrlab.text.normalise import Normaliser
from asrlab.text.numbers import number_words, speak_numbers, spoken_language

_DIGIT = re.compile(r"[0-9]")
_MONTHS = "january february march april may june july august september october november december"
_SCALES = ("thousand", "million", "billion", "trillion")
_UNITS = ("dollar", "dollars", "euro", "euros", "pound", "pounds", "percent", "point")
_NUMBER_IN_CHARACTERS = re.compile(r"[$€£¥]?[0-9]+(?:[.,:/][0-9]+)*%?")
_LONGEST_GROUPED, _LONGEST_NUMBER = 10, 30


def has_digits(words: Sequence[str]) -> bool:
    return bool(_DIGIT.search("".join(words)))


def _in_groups(digits: str) -> Iterator[list[str]]:
    """Yield the ways of saying digits in ones and twos, as in a date, a year or a room number."""
    if not digits:
        yield []
        return
    if digits in ("00", "000"):
        yield ["hundred" if digits == "00" else "thousand"]
    for size in (1, 2):
        group, rest = digits[:size], digits[size:]
        if len(group) < size or (size == 2 and group[0] == "0"):
            continue
        for words in _in_groups(rest):
            # "Twenty seven" is 27, and not 207.
            is_misleading = size == 2 and int(group) >= 20 and group[1] == "0" and words[:1] == [_digit_name(rest)]
            if not is_misleading:
                yield [*number_words(int(group)).split(), *words]


def _digit_name(digits: str) -> str | None:
    return number_words(int(digits[0])) if digits and digits[0] != "0" else None


def _with_and(words: Sequence[str]) -> Iterator[list[str]]:
    """Yield the words with and without each "and" that a speaker may put in."""
    choices = []
    for word, following in itertools.pairwise([*words, ""]):
        may_join = word in ("hundred", *_SCALES, *_UNITS[:6]) and following not in ("", *_SCALES, *_UNITS)
        choices.append([[word], [word, "and"]] if may_join else [[word]])
    for parts in itertools.product(*choices):
        yield list(itertools.chain(*parts))


def _english_forms(number: str, usual: str, is_day: bool) -> Iterator[str]:
    readings = [usual, usual.removesuffix(" o'clock"), usual.replace("percent", "per cent")]
    readings.append(
        re.sub(r"^zero point|^one(?= (hundred|half|third|quarter|\w+illion|thousand|dollar))", _casual, usual)
    )
    readings.append(re.sub(r" (?:dollar|euro|pound)s? (.*) (?:cents?|penny|pence)$", r" \1", usual))
    plain = number.replace(",", "")
    if plain.isdecimal() and len(plain) <= _LONGEST_GROUPED:
        readings += [] if plain[0] == "0" else [number_words(int(plain))]
        readings += [number_words(int(plain), "ordinal")] if is_day and 1 <= int(plain) <= 31 else []
        yield from map(" ".join, _in_groups(plain))
    if plain.isdecimal():
        yield " ".join(number_words(int(digit)) for digit in plain)
    for reading in readings:
        yield from map(" ".join, _with_and(reading.split()))


def _casual(match: re.Match[str]) -> str:
    return "a" if match[0] == "one" else "point"


@functools.lru_cache(maxsize=1 << 14)
def spoken_forms(number: str, language: str, is_day: bool = False) -> tuple[tuple[str, ...], ...]:
    """Return the ways of saying a normalised number, the usual one first. `is_day` says that a month is beside it."""
    usual = " ".join(Normaliser()(speak_numbers(number, language))) if len(number) <= _LONGEST_NUMBER else number
    if has_digits([usual]):
        return ()
    forms = [usual]
    if spoken_language(language) == "en":
        forms += _english_forms(number, usual, is_day)
        forms += [form.replace("zero", nought) for form in forms if number != "0" for nought in ("oh", "o")]
    return tuple(dict.fromkeys(tuple(form.split()) for form in forms))


def _places(form: Sequence[str], words: Sequence[str]) -> Iterator[int]:
    return (i for i, word in enumerate(words) if word == form[0] and tuple(words[i : i + len(form)]) == form)


@dataclass(frozen=True)
class NumberMatcher:
    language: str
    in_characters: bool  # whether the transcripts are split into characters

    def _numbers(self, words: Sequence[str]) -> Iterator[tuple[int, int, Sequence[tuple[str, ...]]]]:
        """Yield where each number starts and stops, and its spoken forms."""
        if self.in_characters:
            for match in _NUMBER_IN_CHARACTERS.finditer("".join(words)):
                yield *match.span(), [tuple("".join(form)) for form in spoken_forms(match[0], self.language)]
            return
        for i, word in enumerate(words):
            if not _DIGIT.search(word):
                continue
            is_day = any(neighbour.lower() in _MONTHS.split() for neighbour in words[max(i - 1, 0) : i + 2])
            yield i, i + 1, spoken_forms(word, self.language, is_day)
            # The next word changes the reading of "$5 million", "5 %" and "1 1/2".
            if i + 1 < len(words) and (words[i + 1] in (*_SCALES, "%") or "/" in words[i + 1]):
                yield i, i + 2, spoken_forms(f"{word} {words[i + 1]}", self.language)

    def __call__(self, reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[Rewording]:
        """Yield the hypothesis's numbers as the reference writes them."""
        for start, stop, forms in self._numbers(hypothesis):
            matching = [form for form in forms if any(True for _ in _places(form, reference))]
            # Against a reference in words, a wrong number costs only its wrong words.
            for form in matching or ([] if has_digits(reference) else forms[:1]):
                yield Rewording(start, stop, form)
        for start, stop, forms in self._numbers(reference):
            for form in forms:
                for place in _places(form, hypothesis):
                    yield Rewording(place, place + len(form), reference[start:stop])
