"""Sharing HMM states, against giving every arc its own copy."""

import numpy as np
import pytest

from asrlab.wfst.fst import Fst
from asrlab.wfst.hmm_expansion import Unit, expand_hmms, input_label
from asrlab.wfst.phonetics import Hmm
from asrlab.wfst.search import KaldiSearch

TOPOLOGIES = [
    [[0, 1, 0, 0, 0], [0, 0.5, 0.5, 0, 0], [0, 0, 0.6, 0.4, 0], [0, 0, 0, 0.7, 0.3], [0] * 5],  # left to right
    [[0, 0.8, 0.2, 0, 0], [0, 0.5, 0.3, 0.2, 0], [0, 0, 0.6, 0.3, 0.1], [0, 0, 0, 0.7, 0.3], [0] * 5],  # skips
    [[0, 1, 0, 0, 0], [0, 0.5, 0.5, 0, 0], [0, 0, 0.6, 0.4, 0], [0, 0.2, 0, 0.5, 0.3], [0] * 5],  # a way back
    [[0, 1, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0.5, 0.5], [0] * 4],  # a chain model's
]


def literal(clg, units):
    arcs, count = [], len(clg.final)
    for source, target, label, word, cost in zip(clg.source, clg.target, clg.ilabel, clg.olabel, clg.cost, strict=True):
        if not label:
            arcs.append((source, target, 0, word, cost))
            continue
        (states, transitions), starts_word = units[label - 1]
        nodes = [source, *range(count, count + len(states)), target]
        labels = [0, *(input_label(state, starts_word and i == 0) for i, state in enumerate(states)), 0]
        count += len(states)
        for i, j in zip(*np.nonzero(transitions), strict=True):
            arcs.append((nodes[i], nodes[j], labels[j], word * (i == 0), cost * (i == 0) - np.log(transitions[i][j])))
    return Fst.of_arcs(dict(enumerate(clg.final)), arcs)


@pytest.mark.parametrize("sums_probabilities", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_the_best_path_is_that_of_the_literal_expansion(seed, sums_probabilities):
    random, units = np.random.default_rng(seed), []
    for transitions in TOPOLOGIES * 4:
        states = tuple(2 * i + int(random.integers(2)) for i in range(len(transitions) - 2))
        units.append(Unit(Hmm(states, tuple(map(tuple, transitions))), random.random() < 0.3))
    source, target = (np.append(random.integers(6, size=60), chain) for chain in ([0, 6, 7, 7], [6, 7, 1, 2]))
    labels = random.integers(1, len(units) + 1, 64) * ((source >= target) | (random.random(64) < 0.8))
    words, costs = random.integers(1, 50, 64) * (random.random(64) < 0.6), random.uniform(0, 3, 64) * (source < 6)
    clg = Fst.of(0, np.array([np.inf, 0, 1, *[np.inf] * 5]), (source, target, labels, words, costs))
    shared, copied = expand_hmms(clg, units, 1.0, sums_probabilities), literal(clg, units)
    assert len(shared.cost) < 0.9 * len(copied.cost)
    for _ in range(5):
        scores = random.normal(0, 3, (25, 12)).astype(np.float32)
        ours, wanted = (KaldiSearch(fst, 2**31 - 1, False).best_path(scores, 1e4) for fst in (shared, copied))
        assert (ours.words, ours.columns.tolist()) == (wanted.words, wanted.columns.tolist())
