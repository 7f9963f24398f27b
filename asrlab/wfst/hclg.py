"""Compile a cross-word triphone HCLG with Kaldi's graph tools."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.errors import InputError
from asrlab.lexicon.model import UNIT, Pauses, Pronunciation
from asrlab.wfst.fst import Fst
from asrlab.wfst.hmm_expansion import Unit, expand_hmms
from asrlab.wfst.phonetics import Phonetics
from asrlab.wfst.word_graphs import BACKOFF, tuple_acceptor

_SMALL_GRAMMAR = 100_000  # arcs
Pronunciations = Mapping[int, Sequence[Pronunciation]]
_Arc = tuple[int, int, int, int, float]


@dataclass(frozen=True, eq=False)
class Graph:
    """Input label i + 1 reads column i of the likelihoods. Output labels are word ids."""

    fst: Fst
    states: Array  # (columns,) the model's state
    starts_word: Array  # (columns,) whether entering this column begins a word

    @classmethod
    def labelled(cls, fst: Fst, states: Array, starts_word: Array) -> Graph:
        """Wrap a graph whose input label i stands for `states[i]`. Labels that mean the same share a column."""
        used = np.flatnonzero(np.bincount(fst.ilabel, minlength=1)[1:]) + 1
        meanings, column = np.unique(2 * states[used] + starts_word[used], return_inverse=True)
        labels = np.zeros(len(states), np.int32)
        labels[used] = column + 1
        return cls(fst.relabelled(labels), meanings // 2, meanings % 2 == 1)

    def save(self, path: Path) -> None:
        save_arrays(path, {**self.fst.to_arrays(), "states": self.states, "starts_word": self.starts_word})

    @classmethod
    def load(cls, path: Path) -> Graph:
        arrays = load_arrays(path)
        return cls(Fst.from_arrays(arrays), arrays["states"], arrays["starts_word"])


class _Lexicon(NamedTuple):
    fst: Fst
    phones: list[tuple[str, bool]]  # by label - 1: the marked phone, and whether it begins a word
    disambiguators: list[int]


def _lexicon_transducer(phonetics: Phonetics, words: Pronunciations, pause_probability: float) -> _Lexicon:
    """Build the lexicon transducer L.

    Each of several equal pronunciations ends in a disambiguation symbol of its own.
    """
    entries = [(word, pronunciation) for word, pronunciations in words.items() for pronunciation in pronunciations]
    marked = [
        pronunciation.phones[1:] if pronunciation.is_unit else phonetics.mark(pronunciation.phones)
        for _, pronunciation in entries
    ]
    labels: dict[tuple[str, bool], int] = {}

    def label(phone: str, begins: bool = False) -> int:
        return labels.setdefault((phone, begins), len(labels) + 1)

    opening, pause, closing = map(label, phonetics.silences)
    spelt = [[label(phone, i == 0) for i, phone in enumerate(phones)] for phones in marked]
    # The first phone of a word has its own label, so no word can be taken for a silence or for part of another word.
    # A word that begins another is told from it one phone later, which determinisation can wait for.
    repeats, seen = Counter(map(tuple, spelt)), Counter[tuple[int, ...]]()
    backoff = len(labels) + 1
    start, between, pausing, end, count = 0, 1, 2, 3, 4
    # Where a word's probability depends on a pause before it, words also start in a state that follows only pauses.
    paused = between
    if any(pronunciation.pauses for _, pronunciation in entries):
        paused, count = count, count + 1
    arcs: list[_Arc] = [
        (start, between, 0, 0, math.log(2)),
        (start, paused, opening, 0, math.log(2)),
        (pausing, paused, pause, 0, 0.0),
        *((state, state, backoff, BACKOFF, 0.0) for state in sorted({between, paused})),
    ]
    final = {between: 0.0, paused: 0.0}
    if closing != pause:
        arcs += [(state, end, closing, 0, 0.0) for state in final]
        final[end] = 0.0
    usual_pauses = Pauses(pause_probability, 1.0, 1.0)
    for (word, pronunciation), sequence in zip(entries, spelt, strict=True):
        if repeats[key := tuple(sequence)] > 1:
            seen[key] += 1
            sequence.append(backoff + seen[key])
        probability, pauses = pronunciation.probability, pronunciation.pauses or usual_pauses
        sources = {paused: probability * pauses.after_pause, between: probability * pauses.after_word}
        for symbol in sequence[:-1]:
            arcs += [(source, count, symbol, word, -math.log(share)) for source, share in sources.items()]
            sources, count, word = {count: 1.0}, count + 1, 0
        targets = {between: 1 - pauses.probability, pausing: pauses.probability}
        for target, chance in ({between: 1.0} if pronunciation.phones[0] == UNIT else targets).items():
            arcs += [
                (source, target, sequence[-1], word, -math.log(share * chance)) for source, share in sources.items()
            ]
    disambiguators = list(range(backoff, backoff + max(seen.values(), default=0) + 1))
    return _Lexicon(Fst.of_arcs(final, arcs), list(labels), disambiguators)


def composed(left: Fst, right: Any) -> Any:
    import kaldifst

    native = left.to_native()
    kaldifst.arcsort(native, "olabel")
    kaldifst.arcsort(right, "ilabel")
    result = kaldifst.compose(native, right)
    if result.num_states == 0:
        raise InputError("the language model and the lexicon allow no sentence. Check that they share words.")
    return result


def compile_graph(
    phonetics: Phonetics,
    grammar: Fst,
    pronunciations: Pronunciations,
    *,
    pause_probability: float,
    self_loop_scale: float,
    tuples: Array | None = None,
    holds_lm: bool = True,
) -> Graph:
    """Compile a word acceptor into a graph. `holds_lm` is as in `GraphOptions`."""
    import kaldifst

    words = grammar.to_native() if tuples is None else composed(grammar, tuple_acceptor(tuples).to_native())
    lexicon = _lexicon_transducer(phonetics, pronunciations, pause_probability)
    graph = composed(lexicon.fst, words)
    kaldifst.determinize_star(graph, use_log=holds_lm)
    # Minimising takes half of a large graph's time, and does not make its search faster.
    is_small = holds_lm and len(grammar.cost) < _SMALL_GRAMMAR
    if is_small:
        kaldifst.minimize_encoded(graph)
    graph, contexts = kaldifst.compose_context(lexicon.disambiguators, 3, 1, graph)

    # Contexts that get the same HMM become one unit.
    names = [None, *(phone for phone, _ in lexicon.phones)]
    units: dict[Unit, int] = {}
    unit_of = np.zeros(len(contexts), np.int32)  # disambiguation symbols become epsilons
    for i, context in enumerate(contexts):
        if len(context) == 3:
            left, phone, right = context
            name, starts_word = lexicon.phones[phone - 1]
            unit = Unit(phonetics.hmm(names[left], name, names[right]), starts_word)
            unit_of[i] = units.setdefault(unit, len(units) + 1)
    clg = Fst.from_native(graph).relabelled(unit_of)
    del graph, words
    if is_small or len(units) <= len(lexicon.phones):  # for monophones, it removes all the contexts again
        kaldifst.minimize_encoded(native := clg.to_native())
        clg = Fst.from_native(native)
    fst = expand_hmms(clg, list(units), self_loop_scale, holds_lm)
    labels = np.arange(fst.ilabel.max(initial=0) + 1)
    return Graph.labelled(fst, np.maximum(labels - 1, 0) // 2, labels % 2 == 0)
