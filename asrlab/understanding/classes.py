"""Word classes and phrases, from lists and inferred bottom-up. They shrink both automata, and are undone afterwards."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import raise_all
from asrlab.text.normalise import Normaliser
from asrlab.text.textfile import LARGEST_SETTINGS, read_lines
from asrlab.understanding.pairs import Pair, Tokens

_LEAST_COUNT, _MOST_CANDIDATES = 5, 1000
_SMOOTHING = 0.1
_SAME_MEANING = 0.3  # the most by which two words may differ in how often some token of meanings goes with them


def read_classes(path: Path | str, normalise: Normaliser, encoding: str | None = None) -> dict[str, str]:
    """Read lines such as `city: boston, new york`, and return each member's class.

    A member of several keeps its first.
    """
    members: dict[str, str] = {}
    problems = []
    for number, line in read_lines(Path(path), encoding, LARGEST_SETTINGS):
        name, colon, rest = unicodedata.normalize("NFKC", line).replace('"', "").partition(":")
        if not line.startswith("#") and normalise(line):
            if not colon or len(name.split()) != 1:
                problems.append(f'{path}:{number}: expected a line such as "city: boston, new york". Mend it.')
            for member in filter(None, map(normalise, re.split(r"[,;|\t、]", rest))):
                members.setdefault(" ".join(member), name.strip())
    raise_all(problems, 10)
    return members


def _replace_runs(tokens: Sequence[str], table: dict[str, str]) -> list[tuple[str, str | None]]:
    """Replace, from the left, the longest runs of tokens in the table. Each item is (text, value), or (token, None)."""
    runs, i, longest = [], 0, min(len(tokens), 8)
    while i < len(tokens):
        size = next((n for n in range(min(longest, len(tokens) - i), 1, -1) if " ".join(tokens[i : i + n]) in table), 1)
        text = " ".join(tokens[i : i + size])
        runs.append((text, table.get(text)))
        i += size
    return runs


def bare(token: str) -> str:
    """Return a meaning's token as the sentence would have it."""
    return token.strip("\"'").lower()


@dataclass
class Classes:
    """Members of a `copied` class reappear in meanings, so they are numbered: `<city>0`, `<city>1`."""

    members: dict[str, str] = field(default_factory=dict)  # words joined by spaces: the class
    copied: list[str] = field(default_factory=list)
    phrases: dict[str, str] = field(default_factory=dict)  # tokens joined by spaces: the one token that they become
    spellings: dict[str, str] = field(default_factory=dict)  # how training meanings spell a member

    def abstract(self, sentence: Sequence[str]) -> tuple[Tokens, dict[str, str]]:
        """Return the sentence with classes and phrases, and the member behind each numbered token."""
        tokens, numbered, used = [], dict[str, str](), Counter[str]()
        for text, name in _replace_runs(sentence, self.members):
            if name in self.copied and text not in numbered:
                numbered[text] = f"<{name}>{used[name]}"
                used[name] += 1
            tokens.append(numbered.get(text) or (text if name is None else f"<{name}>"))
        joined = tuple(phrase or text for text, phrase in _replace_runs(tokens, self.phrases))
        return joined, {token: text for text, token in numbered.items()}

    def abstract_pair(self, pair: Pair) -> Pair:
        sentence, bindings = self.abstract(pair.sentence)
        table = {form: token for token, text in bindings.items() for form in (text, text.replace(" ", "_"))}
        meaning, i = [], 0
        for text, token in _replace_runs([bare(token) for token in pair.meaning], table):
            size = text.count(" ") + 1
            written = " ".join(pair.meaning[i : i + size])
            if token is not None:
                start, end = len(written) - len(written.lstrip("\"'")), len(written.rstrip("\"'"))
                self.spellings[bindings[token]] = written[start:end]
                written = written[:start] + token + written[end:]
            meaning.append(written)
            i += size
        return Pair(sentence, tuple(meaning))

    def restore(self, meaning: Sequence[str], bindings: dict[str, str]) -> Tokens:
        """Put the members back. One that training never showed is spelt in the manner of those that it did."""
        written = []
        for token in meaning:
            if (member := bindings.get(key := token.strip("\"'"))) is not None:
                token = token.replace(key, self.spellings.get(member) or self._styled(member))
            written += token.split()
        return tuple(written)

    def _styled(self, member: str) -> str:
        models = [spelt for text, spelt in self.spellings.items() if self.members.get(text) == self.members[member]]
        if models and all(spelt.isupper() or spelt.istitle() for spelt in models):
            member = member.upper() if all(map(str.isupper, models)) else member.title()
        return member.replace(" ", "_") if any("_" in spelt for spelt in models) else member


def divergences(contexts: Array) -> Array:
    """Return the (units, units) symmetric Kullback-Leibler divergences of rows of counts, smoothed
    towards their mean.
    """
    background = (contexts.sum(axis=0) + 1e-3) / (contexts.sum(axis=0) + 1e-3).sum()
    p = (1 - _SMOOTHING) * contexts / contexts.sum(axis=1, keepdims=True) + _SMOOTHING * background
    cross = p @ np.log(p).T
    one_way = np.diagonal(cross)[:, None] - cross
    return np.asarray(one_way + one_way.T)


def _predict_alike(words: Sequence[str], pairs: Sequence[Pair]) -> Array:
    """Return a (words, words) mask of the words that go with the same tokens of meanings.

    A word's own copy counts as one token.
    """
    index, tokens = {word: i for i, word in enumerate(words)}, {"": 0}
    meanings = [{tokens.setdefault(bare(token), len(tokens)) for token in pair.meaning} for pair in pairs]
    together, uses = np.zeros((len(words), len(tokens)), np.float32), np.zeros((len(words), 1), np.float32)
    for pair, meaning in zip(pairs, meanings, strict=True):
        rows = sorted({index[word] for word in pair.sentence if word in index})
        together[np.ix_(rows, list(meaning))] += 1
        uses[rows] += 1
    shares, copy_ids = together / uses, np.array([tokens.get(word, 0) for word in words], int)
    shares[:, 0] = shares[np.arange(len(words)), copy_ids]
    alike = np.zeros((len(words), len(words)), bool)
    for i in range(len(words)):
        gaps = np.abs(shares - shares[i])
        copied = gaps[:, 0].copy()
        gaps[:, copy_ids[i]] = gaps[np.arange(len(words)), copy_ids] = 0
        alike[i] = np.maximum(gaps.max(axis=1), copied) <= _SAME_MEANING
    return alike


def _merge_words(pairs: Sequence[Pair], merges: int) -> list[list[str]]:
    """Join the two units with the closest left and right contexts, `merges` times, of those that mean the same."""
    sentences = [pair.sentence for pair in pairs]
    counts = Counter(word for sentence in sentences for word in sentence)
    words = [word for word, count in counts.most_common(_MOST_CANDIDATES) if count >= _LEAST_COUNT]
    index, edge = {word: i for i, word in enumerate(words)}, len(words)
    bigrams = np.zeros((edge + 2, edge + 2))  # then the sentence's edge, and all rare words
    for sentence in sentences:
        ids = [edge, *(index.get(word, edge + 1) for word in sentence), edge]
        np.add.at(bigrams, (ids[:-1], ids[1:]), 1)
    groups, alike = [[word] for word in words], _predict_alike(words, pairs)
    for _ in range(min(merges, len(groups) // 4)):
        distance = divergences(bigrams[:-2]) + divergences(bigrams.T[:-2])
        listed = np.array([group[0].startswith("<") for group in groups])
        distance[np.tril(np.ones(distance.shape, bool)) | listed | listed[:, None] | ~alike] = np.inf
        if not np.isfinite(distance.min()):
            break
        kept, gone = np.unravel_index(distance.argmin(), distance.shape)
        groups[kept] += groups.pop(gone)
        alike[kept] = alike[:, kept] = alike[kept] & alike[gone]
        alike = np.delete(np.delete(alike, gone, 0), gone, 1)
        bigrams[kept] += bigrams[gone]
        bigrams[:, kept] += bigrams[:, gone]
        bigrams = np.delete(np.delete(bigrams, gone, 0), gone, 1)
    return [group for group in groups if len(group) > 1]


def _join_phrases(sentences: Sequence[Tokens], count: int) -> dict[str, str]:
    """Join the adjacent pair with the most mutual information, `count` times."""
    phrases: dict[str, str] = {}
    for _ in range(count):
        units = [[text for text, _ in _replace_runs(sentence, phrases)] for sentence in sentences]
        singles = Counter(unit for sentence_units in units for unit in sentence_units)
        pairs = Counter(pair for unit in units for pair in itertools.pairwise(unit))
        total = singles.total()
        scores = {
            f"{a} {b}": n * math.log(n * total / singles[a] / singles[b])
            for (a, b), n in pairs.items()
            if n >= _LEAST_COUNT and not any(unit[0] == "<" and unit[-1].isdigit() for unit in (a, b))
        }
        if best := max(scores, key=lambda text: scores[text], default=None):
            phrases[best] = best.replace(" ", "+")
    return phrases


def build_classes(pairs: Sequence[Pair], listed: dict[str, str], merges: int = 0, phrases: int = 0) -> Classes:
    classes = Classes(dict(listed))
    classes.copied = _copied_classes(pairs, classes)
    groups = _merge_words([classes.abstract_pair(pair) for pair in pairs], merges) if merges else []
    classes.members |= {word: f"class {group[0]}".replace(" ", ":") for group in groups for word in group}
    classes.copied = _copied_classes(pairs, classes)
    classes.phrases = _join_phrases([classes.abstract(pair.sentence)[0] for pair in pairs], phrases)
    return classes


def _copied_classes(pairs: Sequence[Pair], classes: Classes) -> list[str]:
    mentions, copies = Counter[str](), Counter[str]()
    for pair in pairs:
        meaning = f" {' '.join(map(bare, pair.meaning))} "
        for text, name in _replace_runs(pair.sentence, classes.members):
            if name is not None:
                mentions[name] += 1
                copies[name] += f" {text} " in meaning or f" {text.replace(' ', '_')} " in meaning
    return sorted(name for name in mentions if 2 * copies[name] > mentions[name])


def with_other_members(sentences: Sequence[Tokens], listed: dict[str, str], copies: int, seed: int) -> list[Tokens]:
    """Return each sentence as it is, and then with members of the same classes drawn in place of its own."""
    members: dict[str, list[str]] = {}
    for member, name in listed.items():
        members.setdefault(name, []).append(member)
    random, made = np.random.default_rng(seed), list(sentences)
    for sentence in [*sentences] * (copies if listed else 0):
        runs = _replace_runs(sentence, listed)
        drawn = (text if name is None else members[name][random.integers(len(members[name]))] for text, name in runs)
        made.append(tuple(" ".join(drawn).split()))
    return made
