"""The text normaliser that LM text, references and hypotheses all pass through."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from asrlab.errors import InputError, require_choice

UNKNOWN, START, END = "<unk>", "<s>", "</s>"

_UNIFY = str.maketrans(
    {**dict.fromkeys("’‘ʼ`´", "'"), **dict.fromkeys("\0\u200b\u200c\u200d\u2060\ufeff\xad\u200e\u200f")}
)
_MARKER = re.compile(r"</?s>", re.IGNORECASE)
_NON_SPEECH = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|!sil|\+\+\w+\+\+", re.IGNORECASE)
_SPOKEN_SIGNS = "%&#_"


def fold(word: str) -> str:
    """The spelling under which words of different files are matched."""
    return word.lower() if word.isascii() else unicodedata.normalize("NFKC", word.translate(_UNIFY)).lower()


def _without_punctuation(token: str) -> list[str]:
    kept = []
    for i, character in enumerate(token):
        before, after = token[i - 1 : i], token[i + 1 : i + 2]
        joins_letters = character == "'" and before.isalnum() and after.isalnum()
        joins_digits = character in ".,:" and before.isdigit() and after.isdigit()
        silent = unicodedata.category(character)[0] == "P" and character not in _SPOKEN_SIGNS
        kept.append(" " if silent and not (joins_letters or joins_digits) else character)
    return "".join(kept).split()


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

    def __post_init__(self) -> None:
        require_choice("normalise.segment", self.segment, ("spaces", "japanese"))

    def __call__(self, text: str) -> list[str]:
        if text.isascii() and text.isalnum():
            return [text if self.keep_case else text.lower()]
        words = []
        for token in _MARKER.sub(" ", unicodedata.normalize("NFKC", text.translate(_UNIFY))).split():
            if token.lower() == UNKNOWN:
                words.append(UNKNOWN)
            elif self.keep_punctuation or not _NON_SPEECH.fullmatch(token):
                words += self._split(token if self.keep_case else token.lower())
        return words

    def _split(self, token: str) -> list[str]:
        parts = [token] if self.keep_punctuation or token.isalnum() else _without_punctuation(token)
        if self.segment == "japanese" and not token.isascii():
            return [word for part in parts for word in _japanese_segmenter()(part).split()]
        return parts
