"""`best`: the meanings' automaton with its redundant states merged, and arc probabilities that are trained jointly.

A state is the last token together with the head of the bracket around it, so a sub-expression seen anywhere can be
produced anywhere that it fits. A stack of open brackets keeps the output well formed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array, in_threads
from asrlab.understanding.arc_network import ArcNetwork, Examples, indicator_rows, log_softmax, train_network
from asrlab.understanding.pairs import Pair, Tokens
from asrlab.understanding.terms import Cues, copied_tokens, cued_tokens

END = ""
_BEAM, _NETWORKS = 4, 2


def depth_change(token: str) -> int:
    return token.count("(") - token.count(")") if token[:1] not in "\"'" else 0


def is_well_formed(meaning: Sequence[str]) -> bool:
    depths = np.cumsum([depth_change(token) for token in meaning])
    return bool(len(meaning) and depths.min() >= 0 and depths[-1] == 0)


class _Level(NamedTuple):
    head: str | None = None  # the first token inside the bracket
    children: Tokens = ()  # the heads of its closed brackets


class _Path(NamedTuple):
    tokens: Tokens = ()
    stack: tuple[_Level, ...] = (_Level("^"),)

    @property
    def state(self) -> str:
        head = self.stack[-1].head or f"({self.stack[-2].head}"
        return f"{head} {self.tokens[-1]}" if self.tokens else ""

    def then(self, token: str) -> _Path:
        stack, change = list(self.stack), depth_change(token)
        if stack[-1].head is None:
            stack[-1] = _Level(token)
        if change > 0:
            stack += [_Level("(")] * (change - 1) + [_Level(None if token == "(" else token)]
        for _ in range(min(-change, len(stack) - 1)):
            closed = stack.pop()
            stack[-1] = _Level(stack[-1].head, (*stack[-1].children, str(closed.head)))
        return _Path((*self.tokens, token), tuple(stack))


def _sentence_features(sentence: Tokens) -> list[str]:
    padded = ("^", *sentence, "$")
    pairs = [f"{gap} {a} {b}" for gap in (1, 2) for a, b in zip(padded, padded[gap:], strict=False)]
    return ["bias", *(f"word {word}" for word in sentence), *(f"stem {word[:4]}" for word in sentence), *pairs]


def _path_features(path: _Path, sentence: Tokens, copied: Mapping[str, str], cues: Cues) -> list[str]:
    """Describe a path: its last tokens, its place in the brackets, and which words of the sentence still wait."""
    heads = [str(level.head) for level in path.stack[::-1]]
    siblings = (path.stack[-1] if path.stack[-1].head else path.stack[-2]).children
    features = [f"state {path.state}", f"depth {len(heads)}", f"sibling {siblings[-1:]} {path.tokens[-1:]}"]
    features += [f"back{i} {token}" for i, token in enumerate(path.tokens[:-5:-1])]
    features += [f"head{i} {head}" for i, head in enumerate(heads[:4])]
    features += [f"beside {head}" for head in siblings] + [f"said {token}" for token in path.tokens]
    done, copyable = {copied.get(token) for token in path.tokens}, set(copied.values())
    waiting = [i for i, word in enumerate(sentence) if word in copyable and word not in done]
    padded = ("^", "^", *sentence, "$")
    features += [f"waiting {sentence[i]}" for i in waiting] + [f"waiting after {padded[i + 1]}" for i in waiting]
    features += [f"next{k} {padded[waiting[0] + k]}" for k in range(4)] if waiting else ["none waiting"]
    if cues:
        due = [token for word in sentence for token in cues.get(word, ()) if token not in path.tokens]
        features += [f"due {token}" for token in due] or ["none due"]
    return features


def _steps(meaning: Tokens) -> Iterable[tuple[_Path, str]]:
    path = _Path()
    for token in (*meaning, END):
        yield path, token
        path = path.then(token)


@dataclass(frozen=True, eq=False)
class MergedTranslator:
    symbols: list[str]
    arcs: dict[str, list[int]]  # the symbols that may follow each state
    copied: dict[str, str]
    features: list[str]
    fallback: list[str]  # the commonest meaning, for a search that reaches no end
    longest: int
    networks: tuple[ArcNetwork, ...] = ()
    cues: Cues = field(default_factory=dict)

    @classmethod
    def train(cls, pairs: Sequence[Pair], seed: int) -> MergedTranslator:
        symbols = [END, *sorted({token for pair in pairs for token in pair.meaning})]
        number, copied = {symbol: i for i, symbol in enumerate(symbols)}, copied_tokens(pairs)
        walks = [list(_steps(pair.meaning)) for pair in pairs]
        arcs: dict[str, list[int]] = {}
        for state, symbol in sorted({(path.state, number[token]) for walk in walks for path, token in walk}):
            arcs.setdefault(state, []).append(symbol)
        # A state with one arc leaves nothing to learn.
        choices = [[(path, token) for path, token in walk if len(arcs[path.state]) > 1] or walk[:1] for walk in walks]
        cues = cued_tokens(pairs)
        of_sentences = [_sentence_features(pair.sentence) for pair in pairs]
        of_steps = [
            _path_features(path, p.sentence, copied, cues)
            for p, pair_choices in zip(pairs, choices, strict=True)
            for path, _ in pair_choices
        ]
        counts = Counter(feature for row in (*of_sentences, *of_steps) for feature in dict.fromkeys(row))
        commonest = Counter(pair.meaning for pair in pairs).most_common(1)[0][0]
        features = [feature for feature, count in counts.items() if count > 1 or feature.startswith("word")]
        shell = cls(symbols, arcs, copied, features, list(commonest), max(map(len, walks)), cues=cues)
        examples = Examples(
            shell._rows(of_sentences),
            np.array([len(choice) for choice in choices]),
            shell._rows(of_steps),
            np.stack([shell._leaving[path.state] for choice in choices for path, _ in choice]),
            np.array([number[token] for choice in choices for _, token in choice]),
        )
        return replace(shell, networks=tuple(in_threads(lambda i: train_network(examples, seed + i), range(_NETWORKS))))

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {feature: i for i, feature in enumerate(self.features)}

    @cached_property
    def _leaving(self) -> dict[str, Array]:
        return {state: np.isin(np.arange(len(self.symbols)), state_arcs) for state, state_arcs in self.arcs.items()}

    def _known(self, features: Iterable[str]) -> list[int]:
        return sorted({self._columns[feature] for feature in features if feature in self._columns})

    def _rows(self, rows: Sequence[Iterable[str]]) -> Any:
        return indicator_rows([self._known(row) for row in rows], len(self.features))

    def _choices(self, path: _Path, sentence: Tokens, given: Sequence[Array]) -> Iterable[tuple[float, str]]:
        """Yield the log probability of each arc that leaves the path's state."""
        arcs = self.arcs.get(path.state, [])
        if len(arcs) < 2:
            return [(0.0, self.symbols[symbol]) for symbol in arcs]
        rows = self._known(_path_features(path, sentence, self.copied, self.cues))
        scores = [
            net.scores(encoded + net.features[rows].sum(axis=0))[arcs]
            for net, encoded in zip(self.networks, given, strict=True)
        ]
        logs = log_softmax(np.mean(scores, axis=0)[None], np.array(True))[0]
        return [(float(logs[i]), self.symbols[arcs[i]]) for i in np.argsort(-logs)[: 3 * _BEAM]]

    def translate(self, sentence: Tokens) -> Tokens:
        """Translate by a beam search.

        A placeholder that the sentence lacks, or a bracket out of place, is never chosen.
        """
        given = [net.features[self._known(_sentence_features(sentence))].sum(axis=0) for net in self.networks]
        beam, best = [(0.0, _Path())], (-np.inf, tuple(self.fallback))
        for _ in range(self.longest + 10):
            grown = []
            for score, path in beam:
                for step, token in self._choices(path, sentence, given):
                    if token == END:
                        best = max(best, (score + step, path.tokens)) if len(path.stack) == 1 else best
                    elif len(path.stack) + depth_change(token) > 0 and (
                        token not in self.copied or self.copied[token] in sentence
                    ):
                        grown.append((score + step, token, path))
            grown.sort(key=lambda entry: -entry[0])
            beam = [(score, path.then(token)) for score, token, path in grown[:_BEAM] if score > best[0]]
        return best[1]

    def covers(self, sentence: Tokens) -> bool:
        """Return whether all of the sentence's words are known, since sentences need no automaton here."""
        return all(f"word {word}" in self._columns for word in sentence)

    def sizes(self) -> dict[str, int]:
        return {"output_states": len(self.arcs) + 1, "output_arcs": sum(map(len, self.arcs.values()))}

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        meta = {
            part_field.name: getattr(self, part_field.name)
            for part_field in fields(self)
            if part_field.name != "networks"
        }
        return meta, {
            part_field.name: np.stack([getattr(net, part_field.name) for net in self.networks])
            for part_field in fields(ArcNetwork)
        }

    @classmethod
    def from_parts(cls, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> MergedTranslator:
        return cls(
            **meta, networks=tuple(map(ArcNetwork, *(arrays[part_field.name] for part_field in fields(ArcNetwork))))
        )
