"""Error-correcting grammar inference: an acyclic automaton that grows by only what each new string's errors need."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel

START, FINAL = 0, 1
# Among parses with equally few errors, the one that needs the fewest new states wins, and then the most used arcs.
_ERROR, _NEW_STATE, _RARITY = 1.0, 1e-4, 1e-6
_UNMATCHED = _ERROR + _NEW_STATE


@kernel
def _arc_order(sources: Array, targets: Array, states: int) -> Array:
    """Return the arcs, each after all that lead into its source."""
    waiting, first, following = np.zeros(states, np.int64), np.full(states, -1), np.empty(len(sources), np.int64)
    for arc in range(len(sources) - 1, -1, -1):
        waiting[targets[arc]] += 1
        following[arc], first[sources[arc]] = first[sources[arc]], arc
    order, ready, top, used = np.empty(len(sources), np.int64), np.zeros(states, np.int64), 1, 0
    while top:
        top -= 1
        arc = first[ready[top]]
        while arc >= 0:
            order[used] = arc
            used += 1
            waiting[targets[arc]] -= 1
            if waiting[targets[arc]] == 0:
                ready[top] = targets[arc]
                top += 1
            arc = following[arc]
    return order[:used]


@kernel
def _edit_table(
    order: Array, sources: Array, targets: Array, rarity: Array, labels: Array, string: Array, deletion: float
) -> Array:
    """Return, as (states, symbols + 1), the least cost of a path to each state against each prefix of the string."""
    costs = np.full((len(labels), len(string) + 1), 1e9)
    costs[START] = np.arange(len(string) + 1) * _UNMATCHED
    for arc in order:
        before, after, label = costs[sources[arc]], costs[targets[arc]], labels[targets[arc]]
        best = before[0] + rarity[arc] + deletion
        after[0] = min(after[0], best)
        for i in range(1, len(string) + 1):
            matched = before[i - 1] + (0.0 if string[i - 1] == label else _UNMATCHED)
            best = min(min(matched, before[i] + deletion) + rarity[arc], best + _UNMATCHED)
            after[i] = min(after[i], best)
    return costs


@kernel
def _best_arcs(order: Array, sources: Array, targets: Array, scores: Array, states: int) -> Array:
    """Return, for each state, the last arc of the best path to it."""
    best, last = np.full(states, -1e300), np.zeros(states, np.int64)
    best[START] = 0
    for arc in order:
        if best[sources[arc]] + scores[arc] > best[targets[arc]]:
            best[targets[arc]], last[targets[arc]] = best[sources[arc]] + scores[arc], arc
    return last


class Step(NamedTuple):
    arc: int
    position: int | None  # of the symbol that the arc's target matches; None for a substitution or a deletion


class Parse(NamedTuple):
    steps: list[Step]
    errors: int


@dataclass
class Automaton:
    """A state carries a symbol, and an arc is a rule of the grammar. Symbol 0 is the end of a string."""

    symbols: dict[str, int] = field(default_factory=lambda: {"": 0})
    labels: Array = field(default_factory=lambda: np.array([-1, 0]))
    sources: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    targets: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    uses: Array = field(default_factory=lambda: np.zeros(0))

    def _order(self) -> Array:
        return _arc_order(self.sources, self.targets, len(self.labels))

    def parse(self, tokens: Sequence[str], deletion: float = _ERROR) -> Parse:
        """Return the path at the least edit distance from the tokens, where skipping a state costs `deletion`."""
        string = np.array([*(self.symbols.get(token, -2) for token in tokens), 0])
        rarity = _RARITY / self.uses
        costs = _edit_table(self._order(), self.sources, self.targets, rarity, self.labels, string, float(deletion))
        steps, state, i = [], FINAL, len(string)
        while state != START:
            arcs = np.flatnonzero(self.targets == state)
            matches = bool(i) and string[i - 1] == self.labels[state]
            along = costs[self.sources[arcs], i - 1] + rarity[arcs] + _UNMATCHED * (not matches) if i else arcs + np.inf
            skipping = costs[self.sources[arcs], i] + rarity[arcs] + deletion
            if state == FINAL or along.min() <= costs[state, i] + 1e-9:
                arc, i = int(arcs[along.argmin()]), i - 1
                steps.append(Step(arc, i if matches else None))
            elif skipping.min() <= costs[state, i] + 1e-9:
                arc = int(arcs[skipping.argmin()])
                steps.append(Step(arc, None))
            else:
                i -= 1
                continue
            state = int(self.sources[arc])
        return Parse(steps[::-1], int(costs[FINAL, -1]))

    def add(self, tokens: Sequence[str], deletion: float = _ERROR) -> list[int]:
        """Make the automaton accept the tokens, and return the arcs of their path."""
        steps = self.parse(tokens, deletion).steps if len(self.uses) else []
        matched = {step.position: int(self.targets[step.arc]) for step in steps} | {len(tokens): FINAL}
        path, state = [], START
        for position, token in enumerate([*tokens, ""]):
            if position not in matched:
                matched[position] = len(self.labels)
                self.labels = np.append(self.labels, self.symbols.setdefault(token, len(self.symbols)))
            existing = np.flatnonzero((self.sources == state) & (self.targets == matched[position]))
            if not len(existing):
                self.sources, self.targets = np.append(self.sources, state), np.append(self.targets, matched[position])
                self.uses = np.append(self.uses, 0)
            path.append(int(existing[0]) if len(existing) else len(self.uses) - 1)
            state = matched[position]
        self.uses[path] += 1
        return path

    def best_string(self, scores: Array) -> list[str]:
        """Return the Viterbi path's string, given a log score on each arc."""
        last, names = (
            _best_arcs(self._order(), self.sources, self.targets, scores, len(self.labels)),
            list(self.symbols),
        )
        tokens, state = [], int(self.sources[last[FINAL]])
        while state != START:
            tokens.append(names[self.labels[state]])
            state = int(self.sources[last[state]])
        return tokens[::-1]


def infer(strings: Iterable[Sequence[str]], order: str = "longest", deletion: float = _ERROR) -> Automaton:
    """Infer an automaton. Present the strings longest first, shortest first, shuffled, or as given."""
    sign, given = {"longest": -1, "given": 0, "shuffled": 0, "shortest": 1}[order], list(map(tuple, strings))
    if order == "shuffled":
        given = [given[i] for i in np.random.default_rng(0).permutation(len(given))]
    automaton, paths = Automaton(), dict[tuple[str, ...], list[int]]()
    for string in sorted(given, key=lambda string: sign * len(string)):
        if string in paths:
            automaton.uses[paths[string]] += 1
        else:
            paths[string] = automaton.add(string, deletion)
    return automaton
