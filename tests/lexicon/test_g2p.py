import itertools

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

from asrlab.lexicon.g2p import G2pModel, _align, _candidates, align_letters
from asrlab.lm.text import BOS, EOS

ENTRIES = [("box", ("B", "A", "K", "S")), ("bob", ("B", "A", "B")), ("ebb", ("E", "B")), ("ox", ("A", "K", "S"))]


@pytest.fixture(scope="module")
def learned(cmudict):
    words = sorted(cmudict.entries)
    return G2pModel.train((word, way.phones) for word in words[::6] for way in cmudict[word]), words[3::600]


def test_expected_counts_equal_those_of_listing_every_alignment():
    pairs, count = _candidates(ENTRIES, 2)
    chances, counts, literal = np.random.default_rng(0).random(count), np.zeros(count), np.zeros(count)
    letters, phones = np.array([[len(word), len(own)] for word, own in ENTRIES]).T.copy()
    taken, cell = np.zeros(letters.sum(), np.int64), 0
    _align(pairs, letters, phones, chances, counts, taken)
    for n, m in zip(letters, phones, strict=True):
        splits = [own for own in itertools.product(range(3), repeat=n) if sum(own) == m]
        paths = [[pairs[cell + i * (m + 1) + sum(own[:i]), k] for i, k in enumerate(own)] for own in splits]
        weights = np.array([chances[path].prod() for path in paths])
        for path, weight in zip(paths, weights / weights.sum(), strict=True):
            np.add.at(literal, path, weight)
        assert weights[splits.index(tuple(taken[:n]))] == pytest.approx(weights.max())
        cell, taken = cell + n * (m + 1), taken[n:]
    assert counts == pytest.approx(literal)


def test_letters_take_no_one_or_two_phones():
    aligned = align_letters([*ENTRIES, ("be", ("B", "E")), ("o", ("A",))])
    assert aligned[0] == ["b B", "o A", "x K S"] and aligned[2] == ["e E", "b B", "b"]


def test_held_out_words(learned, cmudict):
    model, words = learned
    guesses = model.pronounce(words)
    errors = sum(min(Levenshtein.distance(guesses[w][0], way.phones) for way in cmudict[w]) for w in words)
    assert errors / sum(len(cmudict[word][0].phones) for word in words) < 0.13


def test_the_search_finds_the_best_of_all_paths(learned):
    model, _ = learned
    paths = np.array([[BOS, *own, EOS] for own in itertools.product(*(model._by_letter[letter] for letter in "vyk"))])
    scores = model.model.score_text(paths.ravel().astype(np.int32)).reshape(paths.shape)[:, 1:].sum(axis=1)
    assert model._search(["vyk"])[2][0] == pytest.approx(scores.max())


def test_accents_are_dropped_and_digits_and_foreign_letters_get_no_guess(learned):
    guesses = learned[0].pronounce(["zoë", "zoe", "b52", "東京", "'"])
    assert list(guesses) == ["zoë", "zoe"] and guesses["zoë"] == guesses["zoe"]
