"""The text normaliser that LM text, references and hypotheses all pass through."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from asrlab.core.errors import InputError, require_choice
from asrlab.text.numbers import check_language, group_separator, plain_numerals, speak_numbers
from asrlab.text.whisper_style import whisper_normaliser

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
_NON_SPEECH = re.compile(rf"{TAG}|(?<!\S)(?:!(?:sil|enter|exit|null)|sent-(?:start|end))\b", re.IGNORECASE)
_PRONUNCIATION_NUMBER = re.compile(r"(?<=[^\W\d]|[.'])\(\d\d?\)(?!\S)")  # Sphinx prints the(2)
_LOOSE_ENDING = re.compile(r"(?<=\w)([ \t]+)('(?:s|re|ve|ll|d|m|t)|n't)(?![\w'])", re.IGNORECASE)
_PLAIN_WORDS = re.compile(r"[A-Za-z' ]*")  # as most references and hypotheses are; nothing below would change them
_SPECIAL_APOSTROPHE = re.compile(r"'(?:(?![A-Za-z])|(?<![A-Za-z]')|(?<= [Nn]'))")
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


def with_joined_endings(text: str) -> str:
    """Join "it 's" into "it's". TED-LIUM and the Penn Treebank write such endings apart. Tabs stay."""
    return _LOOSE_ENDING.sub(r"\2\1", text) if "'" in text else text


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
    numbers: str = "digits"
    language: str = "en"
    style: str = "plain"  # `whisper` leaves all of the work to Whisper's normaliser

    def __post_init__(self) -> None:
        require_choice("normalise.segment", self.segment, ("spaces", "japanese"))
        require_choice("normalise.numbers", self.numbers, ("digits", "spoken"))
        require_choice("normalise.style", self.style, ("plain", "whisper"))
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
        written = self.with_numbers(with_joined_endings("\t".join(words))).split("\t") if words else []
        return [[word for word in self(text) if word != UNKNOWN] for text in written]

    def _unified(self, text: str) -> str:
        return _unified(text, group_separator(self.language) if self.numbers == "spoken" else "")

    def __call__(self, text: str) -> list[str]:
        if self.style == "whisper":
            return whisper_normaliser(self.language)(text).split()
        if text.isascii() and (text.isalpha() or (text.isalnum() and self.numbers == "digits")):
            return [text if self.keep_case else text.lower()]
        if _PLAIN_WORDS.fullmatch(text) and ("'" not in text or not _SPECIAL_APOSTROPHE.search(text)):
            return (text if self.keep_case else text.lower()).split()
        text = _MARKER.sub(" ", with_joined_endings(self._unified(text)))
        if not self.keep_punctuation:
            text = _NON_SPEECH.sub(_untagged, _PRONUNCIATION_NUMBER.sub("", text))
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
