"""Stock phrases as a word network, from a list of examples or from a small grammar."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import InputError, nearest, require
from asrlab.lm.adapt.occurrences import typical_phrases
from asrlab.lm.text import Text
from asrlab.text.detect_format import require_format
from asrlab.text.normalise import END, START, Normaliser
from asrlab.text.textfile import LARGEST_LIST, read_lines

MAX_PHRASES = 200_000
_DEEPEST = 50
_RULE = re.compile(r"(\$\w+)\s*=(.*)", re.DOTALL)
_TOKEN = re.compile(r"[()\[\]|]|[^\s()\[\]|]+")
_CLOSERS = {"(": ")", "[": "]"}
Phrase = tuple[str, ...]
Split = Callable[[str], list[str]]


class _Node(NamedTuple):
    word: str
    successors: tuple[int, ...]
    begins: bool
    opens: bool
    closes: bool


@dataclass(frozen=True)
class WordNetwork:
    """Each node is a word. A node with no predecessor begins a phrase, and one with no successor ends it."""

    words: tuple[str, ...]
    successors: tuple[tuple[int, ...], ...]
    begins: tuple[int, ...]
    opening: tuple[int, ...] = ()  # begin nodes that only the start of a sentence leads to
    closing: tuple[int, ...] = ()  # end nodes that only the end of a sentence follows


def untied(phrase: Phrase) -> Phrase:
    return tuple(word for word in phrase if word not in (START, END))


@dataclass(frozen=True)
class PhraseGrammar:
    phrases: tuple[Phrase, ...]  # may repeat; `<s>` or `</s>` ties one to that end of a sentence

    @property
    def sentences(self) -> list[Phrase]:
        return list(map(untied, self.phrases))

    def network(self) -> WordNetwork:
        """Return the smallest network that accepts just these phrases, with begin, inner and end words kept apart."""
        nodes: dict[_Node, int] = {}
        by_length: dict[int, list[Phrase]] = {}
        for phrase in sorted(set(self.phrases)):
            by_length.setdefault(len(untied(phrase)), []).append(phrase)
        following: dict[Phrase, list[int]] = {}
        for length in range(max(by_length), 0, -1):
            # From the longest prefixes down, so that a node's successors are known when it is made.
            longer = [(prefix, tuple(sorted(set(next_words)))) for prefix, next_words in following.items()]
            ending = [(phrase, ()) for phrase in by_length.get(length, ())]
            following = {}
            for prefix, successors in sorted([*longer, *ending]):
                *before, word = prefix[:-1] if prefix[-1] == END else prefix
                node = _Node(word, successors, length == 1, before == [START], prefix[-1] == END)
                following.setdefault(tuple(before), []).append(nodes.setdefault(node, len(nodes)))
        return WordNetwork(
            words=tuple(node.word for node in nodes),
            successors=tuple(node.successors for node in nodes),
            begins=tuple(i for node, i in nodes.items() if node.begins),
            opening=tuple(i for node, i in nodes.items() if node.opens),
            closing=tuple(i for node, i in nodes.items() if node.closes),
        )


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
            choices = self.alternatives(_CLOSERS[token], depth + 1)
            return [(), *choices] if token == "[" else choices
        if token.lower() in (START, END):
            return [(token.lower(),)]
        if not re.fullmatch(r"\$[^\W\d]\w*", token):
            return [tuple(self._normalise(token))]
        if token not in self._rules:
            raise InputError(
                f"{token} is not defined above this line. {nearest(token, self._rules) if self._rules else ''}"
            )
        return self._rules[token]


def read_phrases(path: Path | str, normalise: Split | None = None, encoding: str | None = None) -> PhraseGrammar:
    """Read one phrase a line.

    `(a | b)` is a choice, `[a]` is optional, `$name = ...` is a rule, and `#` starts a comment.
    """
    rules: dict[str, list[Phrase]] = {}
    phrases: list[Phrase] = []
    lines = list(read_lines(Path(path), encoding, LARGEST_LIST))
    require_format(Path(path), "\n".join(line for _, line in lines[:200]), (), "one phrase or rule on each line")
    for number, line in lines:
        line = re.sub(r"(^|\s)#.*", "", line)
        rule = _RULE.fullmatch(line)
        try:
            line_phrases = _Parser(rule[2] if rule else line, rules, normalise or Normaliser()).alternatives()
            if rule:
                rules[rule[1]] = line_phrases
            else:
                phrases += filter(untied, line_phrases)
                require(
                    not any(START in phrase[1:] or END in phrase[:-1] for phrase in line_phrases),
                    f"{START} may only begin a phrase, and {END} end one. Move it.",
                )
            if len(phrases) > MAX_PHRASES:
                raise InputError(f"the file gives over {MAX_PHRASES:,} phrases. Split the phrases into shorter ones.")
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
    if not phrases:
        raise InputError(f"{path}: holds no phrase. Put one on each line.")
    return PhraseGrammar(tuple(phrases))


def stock_phrases(domain: Text, general: Text, count: int) -> PhraseGrammar:
    """Return the word sequences that most set the domain apart, of those that the general text holds too.

    One that only occurs inside a longer one is left out.
    """
    return PhraseGrammar(tuple(typical_phrases(domain, general)[:count]))
