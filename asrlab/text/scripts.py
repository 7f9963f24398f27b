"""Scripts that put no spaces between their words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

UNSPACED = (
    "\u0e00-\u0eff"  # Thai and Lao
    "\u0f00-\u109f"  # Tibetan and Burmese
    "\u1780-\u17ff"  # Khmer
    "\u3005\u3040-\u30ff\uff66-\uff9f"  # kana
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Chinese characters
)
"""Their letters, for a character class of a regular expression."""

_LETTER = re.compile(f"[{UNSPACED}]")
_CLAUSE_END = re.compile("[。、，！？；]+[」』）”]*")
_OTHER_WORD = re.compile(rf"[^\W\d{UNSPACED}]+")


def is_unspaced(sentences: Iterable[str]) -> bool:
    """Return whether most of a text is in such a script. A letter of it weighs as much as a word of any other."""
    text = " ".join(sentences)
    return not text.isascii() and len(_LETTER.findall(text)) > len(_OTHER_WORD.findall(text))


def has_unspaced(word: str) -> bool:
    return not word.isascii() and _LETTER.search(word) is not None


def units(word: str) -> list[str]:
    """Divide a word into the units that are timed and matched: in such a script, each letter with its marks.

    Punctuation stays with its letter, and a run of other letters or of digits stays whole.
    """
    if not has_unspaced(word):
        return [word]
    parts, before = [""], ""
    for character in word:
        is_opening = unicodedata.category(character) in ("Ps", "Pi")
        starts = is_opening or (character.isalnum() and (has_unspaced(character) or has_unspaced(before)))
        if starts and before and unicodedata.category(parts[-1][-1]) not in ("Ps", "Pi"):
            parts.append("")
        parts[-1] += character
        before = character if character.isalnum() else before
    return parts


def clauses(text: str) -> list[str]:
    """Split a text at its spaces, and after each comma or full stop of such a script."""
    return _CLAUSE_END.sub(r"\g<0> ", text).split()
