"""Stock phrases as a word network, from a list of examples or from a small grammar."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrlab.arrays import offsets_of
from asrlab.errors import InputError, nearest
from asrlab.lm.text import UNK, Text, ids_in
from asrlab.lm.trie import Trie
from asrlab.text.normalise import Normaliser
from asrlab.text.recognise import require_format
from asrlab.text.textfile import read_lines

MAX_PHRASES = 200_000
_DEEPEST = 50
# A stock phrase has at most this many words, occurs this often, and is this many times commoner than elsewhere.
_LONGEST, _LEAST_COUNT, _LEAST_RATIO = 5, 3, 30
_RULE = re.compile(r"(\$\w+)\s*=(.*)", re.DOTALL)
_TOKEN = re.compile(r"[()\[\]|]|[^\s()\[\]|]+")
_CLOSERS = {"(": ")", "[": "]"}
Phrase = tuple[str, ...]
Split = Callable[[str], list[str]]


@dataclass(frozen=True)
class WordNetwork:
    """Each node is a word. A node with no predecessor begins a phrase, and one with no successor ends it."""

    words: tuple[str, ...]
    successors: tuple[tuple[int, ...], ...]
    begins: tuple[int, ...]


@dataclass(frozen=True)
class PhraseGrammar:
    phrases: tuple[Phrase, ...]  # may repeat

    def network(self) -> WordNetwork:
        """The smallest network that accepts just these phrases, with begin, inner and end words kept apart."""
        nodes: dict[tuple[str, bool, tuple[int, ...]], int] = {}
        levels: dict[Phrase, list[int]] = {}
        by_length = sorted(set(self.phrases), key=len)
        for length in range(len(by_length[-1]), 0, -1):
            # From the longest prefixes down, so that a node's successors are known when it is made.
            longer = {prefix: tuple(sorted(set(following))) for prefix, following in levels.items()}
            ending = [(phrase, ()) for phrase in by_length if len(phrase) == length]
            levels = {}
            for prefix, following in sorted([*longer.items(), *ending]):
                node = nodes.setdefault((prefix[-1], length == 1, following), len(nodes))
                levels.setdefault(prefix[:-1], []).append(node)
        return WordNetwork(tuple(key[0] for key in nodes), tuple(key[2] for key in nodes), tuple(levels[()]))


class _Parser:
    """By recursive descent:

    alternatives := sequence ("|" sequence)*
    sequence := (word | $rule | "(" alternatives ")" | "[" alternatives "]")*
    """

    def __init__(self, text: str, rules: dict[str, list[Phrase]], normalise: Split) -> None:
        self._tokens, self._rules, self._normalise = _TOKEN.findall(text)[::-1], rules, normalise

    def alternatives(self, closer: str | None = None, depth: int = 0) -> list[Phrase]:
        if depth > _DEEPEST:
            raise InputError(f"brackets are nested over {_DEEPEST} deep. Use rules for the inner parts.")
        done: list[Phrase] = []
        current: list[Phrase] = [()]
        while (token := self._tokens.pop() if self._tokens else None) != closer:
            if token is None or token in _CLOSERS.values():
                raise InputError(f'"{token or closer}" is {"unexpected" if token else "missing"}. Match the brackets.')
            if token == "|":
                done, current = done + current, [()]
                continue
            options = self._options(token, depth)
            size = len(current) * len(options)
            if len(done) + size > MAX_PHRASES or size * (len(current[-1]) + max(map(len, options))) > 50 * MAX_PHRASES:
                raise InputError(f"this gives over {MAX_PHRASES:,} phrases. Split the phrases into shorter ones.")
            current = [a + b for a, b in itertools.product(current, options)]
        return list(dict.fromkeys(done + current))

    def _options(self, token: str, depth: int) -> list[Phrase]:
        if token in _CLOSERS:
            return [()] * (token == "[") + self.alternatives(_CLOSERS[token], depth + 1)
        if not re.fullmatch(r"\$[^\W\d]\w*", token):
            return [tuple(self._normalise(token))]
        if token not in self._rules:
            raise InputError(
                f"{token} is not defined above this line. {nearest(token, self._rules) if self._rules else ''}"
            )
        return self._rules[token]


def read_phrases(path: Path | str, normalise: Split | None = None, encoding: str | None = None) -> PhraseGrammar:
    """One phrase a line. `(a | b)` is a choice, `[a]` is optional, `$name = ...` is a rule, and `#` a remark."""
    rules: dict[str, list[Phrase]] = {}
    phrases: list[Phrase] = []
    lines = list(read_lines(Path(path), encoding))
    require_format(Path(path), "\n".join(line for _, line in lines[:200]), (), "one phrase or rule on each line")
    for number, line in lines:
        line = re.sub(r"(^|\s)#.*", "", line)
        rule = _RULE.fullmatch(line)
        try:
            found = _Parser(rule[2] if rule else line, rules, normalise or Normaliser()).alternatives()
            if rule:
                rules[rule[1]] = found
            else:
                phrases += filter(None, found)
            if len(phrases) > MAX_PHRASES:
                raise InputError(f"the file gives over {MAX_PHRASES:,} phrases. Split the phrases into shorter ones.")
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
    if not phrases:
        raise InputError(f"{path}: holds no phrase. Put one on each line.")
    return PhraseGrammar(tuple(phrases))


def _occurrences(phrases: Sequence[Phrase], text: Text) -> list[int]:
    ids = np.split(
        ids_in(text.words, itertools.chain(*phrases)), offsets_of(np.array(list(map(len, phrases)), int))[1:]
    )
    grams = [np.array([own for own in ids if len(own) == n], np.int32).reshape(-1, n) for n in range(1, _LONGEST + 1)]
    trie = Trie.containing(text.words, grams)
    counts = [
        np.bincount(rows[rows >= 0], minlength=trie.size(n)) for n, rows in enumerate(trie.rows_along(text.ids), 1)
    ]
    return [0 if UNK in own else int(counts[len(own) - 1][trie.rows(own[None])[0]]) for own in ids[:-1]]


def stock_phrases(domain: Text, general: Text, count: int) -> PhraseGrammar:
    """The domain's commonest word sequences, of those that are far rarer in the general text.

    One that only occurs inside a longer one is left out.
    """
    seen = Counter(
        sentence[i : i + n]
        for sentence in domain.sentences()
        for n in range(2, _LONGEST + 1)
        for i in range(len(sentence) - n + 1)
    )
    covered = {part for phrase, n in seen.items() for part in (phrase[1:], phrase[:-1]) if seen.get(part) == n}
    recurring = [phrase for phrase, n in seen.items() if n >= _LEAST_COUNT and phrase not in covered]
    scale = _LEAST_RATIO * len(domain.ids) / len(general.ids)
    typical = [p for p, n in zip(recurring, _occurrences(recurring, general), strict=True) if seen[p] >= scale * n]
    return PhraseGrammar(tuple(sorted(typical, key=lambda phrase: (-seen[phrase] * (len(phrase) - 1), phrase))[:count]))
