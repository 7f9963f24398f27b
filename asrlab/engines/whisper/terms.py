"""Favouring terms in the beam search: along a term's tokens, a prefix is forgiven some of their cost.

No token ever scores above 0, so repeating a term earns nothing and cannot start a loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.models.whisper.tokens import WhisperTokens

_OFFERED_TOKENS = 3
_FULL_BONUS_TERMS = 500
_EXTRA_MARGIN = 3.0  # a term's token may cost this much more than what is left to forgive


@dataclass(eq=False)
class _Node:
    """The terms that begin with the same tokens."""

    children: dict[int, _Node] = field(default_factory=dict)
    is_term: bool = False

    @cached_property
    def tokens(self) -> Array:
        return np.array(list(self.children), int)


class TermState(NamedTuple):
    """Where a prefix stands among the terms. The amounts are natural logs."""

    node: _Node | None = None  # None outside any term
    earned: float = 0.0  # by the terms that it has completed
    pending: float = 0.0  # by the tokens of the present term, and lost if that is not completed
    spent: float = 0.0  # of the present term's bonus


class TermTrie:
    """The terms' tokens. `bonus` is the most that one term is forgiven."""

    def __init__(self, tokens: WhisperTokens, terms: Sequence[str], bonus: float) -> None:
        self._tokens, self._root = tokens, _Node()
        # The terms share one prior, or a long list would have a rival for every doubtful word.
        self._bonus = max(bonus - math.log(max(len(terms) / _FULL_BONUS_TERMS, 1)), 0)
        for term in terms:
            # Scripts without spaces have none before a word.
            spaces = (" ", "") if term[0] >= "\u0e00" else (" ",)
            for spelling in {space + text for space in spaces for text in (term, term[0].upper() + term[1:])}:
                node = self._root
                for token in tokens.encode(spelling):
                    node = node.children.setdefault(token, _Node())
                node.is_term = True

    def offers(self, state: TermState, logprobs: Array) -> list[int]:
        """Return the likeliest tokens that begin a term or continue the present one."""
        offered = []
        for node, left in ((self._root, self._bonus), (state.node, self._bonus - state.spent)):
            if node is not None:
                near = node.tokens[logprobs[node.tokens] > logprobs.max() - left - _EXTRA_MARGIN]
                offered += near[np.argsort(-logprobs[near], kind="stable")[:_OFFERED_TOKENS]].tolist()
        return offered

    def after(self, state: TermState, token: int, logprob: float) -> TermState:
        """Return the state after one more token. A term is complete only where its last word ends."""
        node, earned, pending, spent = state
        if node is not None and node.is_term and not self._tokens.bytes_of(token)[:1].isalnum():
            earned, pending = earned + pending, 0.0
        if node is None or token not in node.children:
            node, pending, spent = self._root, 0.0, 0.0
        if token not in node.children:
            return TermState(earned=earned)
        forgiven = min(-logprob, self._bonus - spent)
        return TermState(node.children[token], earned, pending + forgiven, spent + forgiven)
