"""Acceptors of word sequences: a language model, a single sentence, and a set of n-tuples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import BOS, EOS
from asrlab.wfst.fst import Fst

BACKOFF = BOS
"""The input label of back-off arcs, Kaldi's #0. `<s>` labels no arc, so its id is free."""

_TO_COST = -math.log(10)


def word_loop(word_count: int) -> Fst:
    """Build an acceptor of any sequence of an LM's words, at no cost."""
    words = np.arange(EOS + 1, word_count)
    return Fst.of(0, np.zeros(1), (0, 0, words, words, 0))


def lm_acceptor(lm: NgramModel, unknown_cost: float | None = None) -> Fst:
    """Build the grammar G, with each state's arcs in the order of their labels.

    With `unknown_cost`, the label of `</s>` stands for a word outside the LM.

    Only a history with continuations gets a state; any other stands for its suffix, at its back-off cost.
    """
    trie = lm.trie
    states, entry_costs = [np.zeros(1, np.int32)], [np.zeros(1, np.float32)]  # by order, for each history
    count, groups = 1, list[Sequence[Array | float]]()
    for n in trie.orders[:-1]:
        has_children = np.diff(trie.children(n + 1)) > 0
        if n == 1:
            has_children[BOS] = True
        lower = states[-1][trie.suffix(n)]
        backoff = np.where(lm.backoffs[n - 1] > IMPOSSIBLE, lm.backoffs[n - 1] * _TO_COST, np.inf)
        backoff = backoff + entry_costs[-1][trie.suffix(n)]
        states.append(np.where(has_children, count + np.cumsum(has_children, dtype=np.int32) - 1, lower))
        entry_costs.append(np.where(has_children, 0, backoff))
        count += int(has_children.sum())
        open_ = has_children & np.isfinite(backoff)
        groups.append((states[-1][open_], lower[open_], BACKOFF, 0, backoff[open_]))
    if unknown_cost is not None:
        groups.append((0, 0, EOS, EOS, unknown_cost))
    final = np.full(count, np.inf if lm.ends_sentences else 0.0)
    for n in trie.orders:
        word, source, possible = trie.word(n), states[n - 1][trie.history(n)], lm.logprobs[n - 1] > IMPOSSIBLE
        cost = lm.logprobs[n - 1] * _TO_COST
        ending = possible & (word == EOS)
        final[source[ending]] = cost[ending]
        if n < lm.order:
            target, cost = states[n], cost + entry_costs[n]
        else:
            target, cost = states[n - 1][trie.suffix(n)], cost + entry_costs[n - 1][trie.suffix(n)]
        kept = possible & (word > EOS) & np.isfinite(cost)
        groups.append((source[kept], target[kept], word[kept], word[kept], cost[kept]))
    return Fst.of(int(states[1][BOS]) if lm.order > 1 else 0, final, *groups)


def sentence_acceptor(words: Sequence[tuple[int, int]]) -> Fst:
    """Build an acceptor from (place, word) pairs in order. A place may offer several words."""
    length = words[-1][0] + 1 if words else 0
    return Fst.of_arcs({length: 0.0}, [(place, place + 1, word, word, 0.0) for place, word in words])


def tuple_acceptor(tuples: Array) -> Fst:
    """Build an acceptor of the sentences whose n-tuples are all listed, padded with n - 1 `<s>` before and `</s>`
    after.
    """
    n, word = tuples.shape[1], tuples[:, -1]
    histories = np.vstack([np.full((1, n - 1), BOS), tuples[:, :-1], tuples[:, 1:]])
    state = np.unique(histories, axis=0, return_inverse=True)[1].ravel() if n > 1 else np.zeros(len(histories), int)
    source, target = np.split(state[1:], 2)
    final = np.full(state.max() + 1, np.inf)
    final[source[word == EOS]] = 0
    spoken = word > EOS
    return Fst.of(int(state[0]), final, (source[spoken], target[spoken], word[spoken], word[spoken], 0))
