"""Compile T o L o G for a CTC model. L spells each word, and T lets a token last and blanks come between."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, offsets_of, ranges
from asrlab.lexicon.model import Pronunciation
from asrlab.lm.text import EOS
from asrlab.models.ctc.tokens import Tokens
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, composed
from asrlab.wfst.word_graphs import BACKOFF, tuple_acceptor

SPELT = EOS
"""The output label of a word that is spelt out. `</s>` labels no arc, so its id is free."""

Spellings = Mapping[int, Sequence[Pronunciation]]
_Arc = tuple[int, int, int, int, float]


class SpellingOut(NamedTuple):
    cost: float  # of a word that the LM lacks
    weight: float  # of the costs of its tokens


def _label(token: int, begins: bool = False) -> int:
    return 1 + 2 * token + begins


def _open_word(tokens: Tokens, words: Sequence[Sequence[int]], weight: float, node: int, mark: int) -> list[_Arc]:
    """Return arcs that spell any tokens, each as likely as it is in the vocabulary.

    `mark` tells them from a listed word.
    """
    firsts = Counter(word[0] for word in words)
    others = Counter(token for word in words for token in word[1:])
    inner = np.flatnonzero(tokens.spoken & ~tokens.begins_word).tolist()
    leading = np.flatnonzero(tokens.begins_word).tolist() or inner

    def cost(count: int, total: int) -> float:
        return -weight * math.log((count + 0.5) / (total + 1))

    total = others.total() + len(words)
    arcs = [(0, node, mark, SPELT, 0.0)]
    arcs += [(node, node + 1, _label(token, True), 0, cost(firsts[token], len(words))) for token in leading]
    arcs += [(node + 1, node + 1, _label(token), 0, cost(others[token], total)) for token in inner]
    ending = mark if tokens.separator is None else _label(tokens.separator)
    return [*arcs, (node + 1, 0, ending, 0, cost(len(words), total))]


def _speller(tokens: Tokens, spellings: Spellings, spelling_out: SpellingOut | None) -> Fst:
    """Build the lexicon transducer L. Labels above the tokens' are disambiguation symbols."""
    backoff = _label(len(tokens.pieces))
    of_units = any(sequence.is_unit for sequences in spellings.values() for sequence in sequences)
    entries = [
        (word, tuple(map(int, sequence.phones[of_units:])))
        for word, sequences in spellings.items()
        for sequence in sequences
    ]
    repeats, seen = Counter(spelt for _, spelt in entries), Counter[tuple[int, ...]]()
    arcs: list[_Arc] = [(0, 0, backoff, BACKOFF, 0.0)]
    count = 1
    for word, spelt in entries:
        labels = [_label(token, place == 0) for place, token in enumerate(spelt)]
        if repeats[spelt] > 1:
            seen[spelt] += 1
            labels.append(backoff + 1 + seen[spelt])
        if tokens.separator is not None and not of_units:
            labels.append(_label(tokens.separator))
        source = 0
        for label in labels[:-1]:
            arcs.append((source, count, label, word, 0.0))
            source, count, word = count, count + 1, 0
        arcs.append((source, 0, labels[-1], word, 0.0))
    if spelling_out:
        arcs += _open_word(tokens, list(repeats), spelling_out.weight, count, backoff + 1)
    return Fst.of_arcs({0: 0.0}, arcs)


def _with_ctc_topology(fst: Fst, tokens: Tokens) -> Fst:
    """Add the CTC topology.

    Each arc leads to a state that repeats its token, and from there to its own node, which repeats the blank.

    Where the next token is the same, only a blank leads on to it.
    """
    nodes, labels = len(fst.final), _label(len(tokens.pieces))
    blank, reading = _label(tokens.blank), fst.ilabel > 0
    pairs, pair_of_arc = np.unique(
        fst.target[reading].astype(np.int64) * labels + fst.ilabel[reading], return_inverse=True
    )
    node, label = np.divmod(pairs, labels)
    repeating = nodes + np.arange(len(pairs))
    target = fst.target.copy()
    target[reading] = repeating[pair_of_arc]

    token, arc_token = (label - 1) // 2, (fst.ilabel - 1) // 2
    doubled = np.isin(node * labels + token, fst.source[reading].astype(np.int64) * labels + arc_token[reading])
    sizes = np.bincount(fst.source, minlength=nodes)
    copied = ranges(offsets_of(sizes)[node[doubled]], sizes[node[doubled]])
    owner = np.repeat(np.flatnonzero(doubled), sizes[node[doubled]])
    others = arc_token[copied] != token[owner]
    copied, owner = copied[others], owner[others]

    groups = [
        (fst.source, target, fst.ilabel, fst.olabel, fst.cost),
        (np.arange(nodes), np.arange(nodes), blank, 0, 0),
        (repeating, repeating, label, 0, 0),
        (repeating, node, np.where(doubled, blank, 0), 0, 0),
        (repeating[owner], target[copied], fst.ilabel[copied], fst.olabel[copied], fst.cost[copied]),
    ]
    if tokens.separator is not None:  # the network may give it before the first word, or twice
        between = np.unique(np.append(node[token == tokens.separator], fst.start))
        groups.append((between, between, _label(tokens.separator), 0, 0))
    return Fst.of(fst.start, np.append(fst.final, fst.final[node]), *groups)


def compile_ctc_graph(
    tokens: Tokens,
    grammar: Fst,
    spellings: Spellings,
    spelling_out: SpellingOut | None,
    tuples: Array | None = None,
    holds_lm: bool = True,
) -> Graph:
    """Compile the decoding graph. State 0 of `grammar` is the one that all others back off to."""
    import kaldifst

    if spelling_out:
        arcs = grammar.source, grammar.target, grammar.ilabel, grammar.olabel, grammar.cost
        grammar = Fst.of(grammar.start, grammar.final, arcs, (0, 0, SPELT, SPELT, spelling_out.cost))
    words = grammar.to_native() if tuples is None else composed(grammar, tuple_acceptor(tuples).to_native())
    graph = composed(_speller(tokens, spellings, spelling_out), words)
    kaldifst.determinize_star(graph, use_log=holds_lm)
    kaldifst.minimize_encoded(graph)
    fst, labels = Fst.from_native(graph), np.arange(_label(len(tokens.pieces)))
    del graph
    fst = replace(fst, ilabel=np.where(fst.ilabel < len(labels), fst.ilabel, 0))
    return Graph.labelled(_with_ctc_topology(fst, tokens), np.maximum(labels - 1, 0) // 2, labels % 2 == 0)
