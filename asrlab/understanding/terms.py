"""The parts of meanings that sentences supply, and their innermost terms."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from asrlab.understanding.pairs import Pair, Tokens

Cues = Mapping[str, Sequence[str]]
_COPY_SHARE = 0.95
_LEAST_CUES, _CUE_SHARE, _CUE_RATIO = 3, 0.6, 4
_PLACEHOLDER = re.compile(r"([^\W\d]+)\d")
_INNERMOST = re.compile(r"(?<!\S)\( [^()]* \)(?!\S)|\S+")


def copied_tokens(pairs: Sequence[Pair]) -> dict[str, str]:
    """Return tokens of meanings that hardly occur unless the sentence has the same word, such as placeholders."""
    uses, copies = Counter[str](), Counter[str]()
    for pair in pairs:
        uses.update(set(pair.meaning))
        copies.update(token for token in set(pair.meaning) if token.strip("\"'") in pair.sentence)
    return {token: token.strip("\"'") for token in sorted(uses) if copies[token] >= _COPY_SHARE * uses[token]}


def cued_tokens(pairs: Sequence[Pair]) -> Cues:
    """Return, for each word, the tokens that usually go with it, and seldom with other sentences."""
    words, tokens, both = Counter[str](), Counter[str](), Counter[tuple[str, str]]()
    for pair in pairs:
        words.update(set(pair.sentence))
        tokens.update(set(pair.meaning))
        both.update(itertools.product(set(pair.sentence), set(pair.meaning)))
    cues: dict[str, list[str]] = {}
    for (word, token), count in sorted(both.items()):
        elsewhere = (tokens[token] - count) / max(len(pairs) - words[word], 1)
        if count >= _LEAST_CUES and count / words[word] >= max(_CUE_SHARE, _CUE_RATIO * elsewhere):
            cues.setdefault(word, []).append(token)
    return cues


def placeholder_classes(pairs: Sequence[Pair]) -> dict[str, str]:
    """Return placeholders such as `city0` and `city1`, as members of a class, which get numbers in sentence order."""
    matches = (_PLACEHOLDER.fullmatch(word) for word in copied_tokens(pairs).values())
    stems = sorted({match[1] for match in matches if match and match[0].endswith("0")})
    return {f"{stem}{digit}": stem for stem in stems for digit in range(10)}


def numbered(tokens: Iterable[str]) -> set[str]:
    """Return the class members among these tokens, or inside these terms."""
    return set(re.findall(r"<[^<>\s]+>\d+", " ".join(tokens)))


def flattened(meaning: Tokens) -> Tokens:
    """Return the meaning with each innermost bracket as one token."""
    return tuple(_INNERMOST.findall(" ".join(meaning)))
