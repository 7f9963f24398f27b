"""Numbered spellings of words, which any decoder's files can hold."""

from __future__ import annotations

import re

from asrlab.lm.model import NgramModel
from asrlab.lm.text import SPECIAL, UNK


def numbered_words(lm: NgramModel) -> list[str]:
    """Return spellings that any decoder's files can hold."""
    return [*SPECIAL, *(f"w{i}" for i in range(len(SPECIAL), len(lm.words)))]


def word_number(spelling: str) -> int:
    """Return the id behind one of `numbered_words`. A filler, such as a pause, gets that of `<unk>`."""
    numbered = re.match(r"w(\d+)", spelling)
    return int(numbered[1]) if numbered else SPECIAL.index(spelling) if spelling in SPECIAL else UNK
