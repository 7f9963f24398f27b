"""The pronunciation and pause probabilities of a lang folder, which only its L.fst holds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrlab.core.arrays import offsets_of
from asrlab.lexicon.model import Lexicon, Pauses, Pronunciation
from asrlab.models.gmm.kaldi.phonetics import POSITION
from asrlab.text.normalise import fold
from asrlab.transcripts.keyed import read_symbols
from asrlab.wfst.fst import Fst, read_fst

_Ways = dict[tuple[bool, bool], float]
"""A pronunciation's probability, by whether a pause comes before it, and whether one comes after."""


def _paths(fst: Fst) -> Iterator[tuple[int, int, list[int], float, int]]:
    """Yield each way from one word's start to the next: its first state, word, phones, cost and last state."""
    order = np.argsort(fst.source, kind="stable")
    first = offsets_of(np.bincount(fst.source, minlength=len(fst.final))).tolist()
    target, phone, word, cost = (column[order].tolist() for column in (fst.target, fst.ilabel, fst.olabel, fst.cost))
    starts = set(fst.source[fst.olabel > 0].tolist())
    for start in starts:
        for entry in filter(word.__getitem__, range(first[start], first[start + 1])):
            waiting = [(entry, list[int](), 0.0)]
            while waiting:
                arc, phones, total = waiting.pop()
                phones, total, state = [*phones, phone[arc]] if phone[arc] else phones, total + cost[arc], target[arc]
                if state in starts:
                    yield start, word[entry], phones, total, state
                else:
                    waiting += [(onward, phones, total) for onward in range(first[state], first[state + 1])]


def _weighted(pronunciation: Pronunciation, ways: _Ways, has_pause_model: bool) -> Pronunciation:
    after_word, after_pause = (ways.get((before, False), 0) + ways.get((before, True), 0) for before in (False, True))
    probability = round(min(max(after_word, after_pause), 1), 5)
    if not has_pause_model:
        return Pronunciation(pronunciation.phones, probability)
    pauses = Pauses(ways[False, True] / after_word, after_pause / probability, after_word / probability)
    return Pronunciation(pronunciation.phones, probability, pauses)


def weighted_lexicon(lexicon: Lexicon, path: Path, pause: str) -> Lexicon:
    """Return the lexicon with the probabilities of the L.fst at `path`, as either of Kaldi's scripts writes it."""
    words, names = (read_symbols(path.with_name(name)) for name in ("words.txt", "phones.txt"))
    paths = list(_paths(read_fst(path)))
    # With a model of pauses, words start in two states, and a pause leads to the second.
    has_pause_model = len({start for start, *_ in paths}) > 1
    paused = (
        {end for _, _, phones, _, end in paths if phones[1:] and names[phones[-1]] == pause} if has_pause_model else ()
    )
    found: dict[tuple[str, tuple[str, ...]], _Ways] = {}
    for start, word, phones, cost, _ in paths:
        pauses = len(phones) > 1 and names[phones[-1]] == pause
        spelt = tuple(POSITION.sub("", names[phone]) for phone in phones[: len(phones) - pauses])
        found.setdefault((fold(words[word]), spelt), {})[start in paused, pauses] = math.exp(-cost)

    def weighted(word: str, pronunciation: Pronunciation) -> Pronunciation:
        ways = found.get((fold(word), pronunciation.phones))
        return _weighted(pronunciation, ways, has_pause_model) if ways else pronunciation

    entries = {word: tuple(weighted(word, each) for each in known) for word, known in lexicon.entries.items()}
    return replace(lexicon, entries=entries)
