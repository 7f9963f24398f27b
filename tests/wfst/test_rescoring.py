import math
from pathlib import Path

import numpy as np
import pytest

from asrlab.lm.estimate.pruning import prune
from asrlab.lm.estimate.training import train
from asrlab.lm.text import BOS, EOS, Text
from asrlab.wfst.best_sentences import best_sentences
from asrlab.wfst.fst import Fst
from asrlab.wfst.lattice import StateLattice, costs_to_end
from asrlab.wfst.rescoring import Rescorer
from asrlab.wfst.search import favouring

FRAMES, WIDTH, STATES = 6, 2, 5


def random_lattice(random, words):
    """Two nodes at each frame, all joined to the next frame's, and an arc that reads nothing between them."""
    arcs = []
    for frame in range(FRAMES):
        node = WIDTH * frame
        arcs.append((node, node + 1, 0, random.choice([0, *words]), random.random()))
        for source in (node, node + 1):
            for target in (node + WIDTH, node + WIDTH + 1):
                arcs.append((source, target, random.integers(STATES) + 1, random.choice([0, *words]), random.random()))
    raw = Fst.of_arcs({WIDTH * FRAMES: 0.5, WIDTH * FRAMES + 1: 0.0}, arcs)
    return raw, StateLattice.of(raw, np.arange(STATES) + 100, np.arange(STATES) == 0)


def cheapest_by_sentence(lattice, scores):
    fst, costs, cheapest = lattice.fst, lattice.costs(scores), {}
    ways = [{} for _ in fst.final]
    ways[0][()] = 0.0
    for source, target, word, cost in zip(fst.source, fst.target, fst.olabel, costs, strict=True):
        for said, total in ways[source].items():
            longer = (*said, word) if word else said
            ways[target][longer] = min(ways[target].get(longer, math.inf), total + cost)
    for node in np.flatnonzero(np.isfinite(fst.final)):
        for said, total in ways[node].items():
            cheapest[said] = min(cheapest.get(said, math.inf), total + fst.final[node])
    return cheapest


@pytest.mark.parametrize(("seed", "order"), [(0, 1), (1, 2), (2, 3), (3, 4), (4, 4)])
def test_each_sentence_changes_by_the_difference_of_its_scores_under_the_two_models(seed, order):
    random = np.random.default_rng(seed)
    sentences = [random.choice(list("abcd"), random.integers(1, 9)).tolist() for _ in range(30)]
    searched = prune(train(Text.of(sentences), 3), max_ngrams=12)
    whole = train(Text.of([["z", "d", "y"], *sentences[:20]]), order)  # it numbers its words differently
    _, lattice = random_lattice(random, range(EOS + 1, len(searched.words)))
    scores = -random.random(len(lattice.states)).astype(np.float32)

    def cost(model, said):
        ids = np.array([BOS, *(model.words.index(searched.words[word]) for word in said), EOS], np.int32)
        return -math.log(10) * model.score_text(ids)[1:].sum()

    before = cheapest_by_sentence(lattice, scores)
    expected = {said: total + cost(whole, said) - cost(searched, said) for said, total in before.items()}
    rescore = Rescorer(searched, whole)
    assert len(expected) > 50
    assert cheapest_by_sentence(rescore(lattice, scores, 1e6), scores) == pytest.approx(expected, abs=1e-3)
    narrow = cheapest_by_sentence(rescore(lattice, scores, 0.01), scores)
    assert 0 < len(narrow) < len(expected)


def test_a_thinned_lattice_keeps_its_best_path_and_is_stored_exactly():
    random = np.random.default_rng(0)
    raw, full = random_lattice(random, [7, 70000])
    table = -3 * random.random((FRAMES, STATES)).astype(np.float32)
    thin = StateLattice.of(raw, np.arange(STATES) + 100, np.arange(STATES) == 0, lambda *cells: table[cells], density=2)
    thin.save(Path("lattice.npz"))
    stored = StateLattice.load(Path("lattice.npz"))

    def best(own):
        return costs_to_end(own.fst, own.costs(table[own.cell_frames, own.states - 100]))[0]

    assert len(thin.fst.cost) <= 3 * FRAMES < len(full.fst.cost)
    assert best(thin) == pytest.approx(best(full)) == best(stored)
    for name, array in thin.fst.to_arrays().items():
        assert np.array_equal(array, stored.fst.to_arrays()[name])
    for name in ("node_frames", "cell_counts", "states", "starts_word"):
        assert np.array_equal(getattr(thin, name), getattr(stored, name))


def test_only_the_best_states_of_each_frame_keep_their_scores():
    scores = np.random.default_rng(0).normal(np.arange(4)[:, None], 1, (4, 7000)).astype(np.float32)
    lowered = favouring(scores, 0.2, 0.5)
    kept = lowered == scores
    assert kept.mean(axis=1) == pytest.approx(0.2, abs=0.04)
    assert lowered[~kept] == pytest.approx(scores[~kept] - 0.5)
    assert all(row[own].min() > row[~own].max() for row, own in zip(scores, kept, strict=True))


def test_the_best_sentences_are_the_cheapest_different_ones():
    random = np.random.default_rng(1)
    _, lattice = random_lattice(random, [3, 4])
    scores = -random.random(len(lattice.states)).astype(np.float32)
    wanted = sorted(cheapest_by_sentence(lattice, scores).items(), key=lambda entry: entry[1])[:8]
    found = best_sentences(lattice, scores, 8)
    assert [words for words, _ in found] == [words for words, _ in wanted]
    assert [cost for _, cost in found] == pytest.approx([cost for _, cost in wanted])
