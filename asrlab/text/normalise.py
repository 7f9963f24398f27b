"""The text normaliser that LM text, references and hypotheses all pass through."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from asrlab.core.errors import InputError, require_choice
from asrlab.text.numbers import check_language, group_separator, plain_numerals, speak_numbers

UNKNOWN, START, END = "<unk>", "<s>", "</s>"

_UNIFY = str.maketrans(
    {
        **dict.fromkeys("’‘ʼ`´", "'"),
        **dict.fromkeys("\0\u200b\u200c\u200d\u2060\ufeff\xad\u200e\u200f"),
        "\u2212": "-",
    }
)
# NFKC takes apart a Thai and three Lao letters that their writers count as one character.
_REJOINED = {"\u0e4d\u0e32": "\u0e33", "\u0ecd\u0eb2": "\u0eb3", "\u0eab\u0e99": "\u0edc", "\u0eab\u0ea1": "\u0edd"}
_TAKEN_APART = re.compile("|".join(_REJOINED))
_MARKER = re.compile(r"</?s>", re.IGNORECASE)
TAG = r"\[[^\[\]\n]{1,80}\]|</?[A-Za-z][^<>\n]{0,80}(?<! )>|<[^<>\s]+>|\{[A-Za-z_]+\}|\+\+\w+\+\+"
"""A remark such as `[background noise]`."""
_NON_SPEECH = re.compile(rf"{TAG}|(?<!\S)!sil\b", re.IGNORECASE)
_SPOKEN_SIGNS = "%&#_"
_NUMBER_START = re.compile(r"(?<![\w.%)\]–-])(?:[-–]\.?|\.)(?=\d)|(?<![\w.%)\]–-])-(?=[$€£]\d)")


def _unified(text: str, separator: str = "") -> str:
    if text.isascii():
        return text.translate(_UNIFY)
    text = plain_numerals(text, separator)
    return _TAKEN_APART.sub(lambda match: _REJOINED[match[0]], unicodedata.normalize("NFKC", text.translate(_UNIFY)))


def _lower(text: str) -> str:
    """Lower the case, without the second dot that Python gives to Turkish İ."""
    return text.lower().replace("i\u0307", "i")


def fold(word: str) -> str:
    """Return the spelling under which words of different files are matched."""
    return word.lower() if word.isascii() else _lower(_unified(word))


def _without_punctuation(token: str) -> list[str]:
    signs = {i for match in _NUMBER_START.finditer(token) for i in range(*match.span())}
    kept = []
    for i, character in enumerate(token):
        before, after = token[i - 1 : i], token[i + 1 : i + 2]
        joins_letters = character == "'" and before.isalnum() and after.isalnum()
        joins_digits = character in ".,:/" and before.isdigit() and after.isdigit()
        silent = unicodedata.category(character)[0] == "P" and character not in _SPOKEN_SIGNS
        if i in signs:
            kept.append(character.replace("–", "-"))
        else:
            kept.append(" " if silent and not (joins_letters or joins_digits) else character)
    return "".join(kept).split()


def _untagged(tag: re.Match[str]) -> str:
    return f" {UNKNOWN} " if tag[0].lower() == UNKNOWN else " "


@functools.cache
def _japanese_segmenter() -> Callable[[str], str]:
    try:
        import fugashi

        segment: Callable[[str], str] = fugashi.Tagger("-Owakati").parse
    except (ImportError, RuntimeError) as error:
        raise InputError("Japanese segmentation needs fugashi. Run: pip install fugashi unidic-lite") from error
    return segment


@dataclass(frozen=True)
class Normaliser:
    """Splits text into words. Sentence markers and tags such as `[noise]` are dropped; `<unk>` is kept."""

    keep_case: bool = False
    keep_punctuation: bool = False
    segment: str = "spaces"
    numbers: str = field(default="digits", metadata={"added": True})
    language: str = field(default="en", metadata={"added": True})

    def __post_init__(self) -> None:
        require_choice("normalise.segment", self.segment, ("spaces", "japanese"))
        require_choice("normalise.numbers", self.numbers, ("digits", "spoken"))
        if self.numbers == "spoken":
            check_language(self.language)

    def with_numbers(self, text: str) -> str:
        """Spell out the numbers.

        A number's reading may depend on the next word, so this comes before a text is split.
        """
        if self.numbers == "digits":
            return text if text.isascii() else plain_numerals(text)
        return speak_numbers(self._unified(text), self.language)

    def by_word(self, words: Sequence[str]) -> list[list[str]]:
        """Return the normalised words for each of a sentence's written words. "$2" gives two, and "[noise]" none."""
        written = self.with_numbers("\t".join(words)).split("\t") if words else []
        return [[word for word in self(text) if word != UNKNOWN] for text in written]

    def _unified(self, text: str) -> str:
        return _unified(text, group_separator(self.language) if self.numbers == "spoken" else "")

    def __call__(self, text: str) -> list[str]:
        if text.isascii() and (text.isalpha() or (text.isalnum() and self.numbers == "digits")):
            return [text if self.keep_case else text.lower()]
        text = _MARKER.sub(" ", self._unified(text))
        if not self.keep_punctuation:
            text = _NON_SPEECH.sub(_untagged, text)
        text = self.with_numbers(text)
        words = []
        for token in text.split():
            if token.lower() == UNKNOWN:
                words.append(UNKNOWN)
            else:
                words += self._split(token if self.keep_case else _lower(token))
        return words

    def _split(self, token: str) -> list[str]:
        parts = [token] if self.keep_punctuation or token.isalnum() else _without_punctuation(token)
        if self.segment == "japanese" and not token.isascii():
            return [word for part in parts for word in _japanese_segmenter()(part).split()]
        return parts
