import numpy as np
import pytest

from asrlab.scoring.matching import between, extent, match_words, places


def sentence(random):
    """Words of random letters, with Zipf's frequencies."""
    ranks = np.minimum(random.zipf(1.2, random.integers(8, 25)), 5000)
    return ["".join(np.random.default_rng(rank).choice(list("abcdefghilmnoprstu"), 2 + rank % 6)) for rank in ranks]


@pytest.mark.parametrize("seed", range(8))
def test_words_find_their_place_among_errors_and_missing_and_extra_sentences(seed):
    random, transcript, hypothesis, true_places = np.random.default_rng(seed), [], [], {}
    for _ in range(100):
        words, fate = sentence(random), random.choice(["both", "missing", "extra"], p=[0.8, 0.1, 0.1])
        if fate == "both":
            true_places |= {len(transcript) + i: len(hypothesis) + i for i in range(len(words))}
        transcript += words if fate != "missing" else []
        hypothesis += [word + "x" * (random.random() < 0.1) for word in words] if fate != "extra" else []
    passages = match_words(transcript, hypothesis)
    found = {word: place for passage in passages for word, place in places(passage).items()}
    assert sum(found.get(word) == place for word, place in true_places.items()) > 0.95 * len(true_places)
    assert len(found.keys() - true_places.keys()) < 0.1 * (len(transcript) - len(true_places))
    extents = list(map(extent, passages))
    parts = [*extents, *between(extents, len(transcript), len(hypothesis))]
    assert sorted(word for part in parts for word in part.transcript) == list(range(len(transcript)))
    assert sorted(word for part in parts for word in part.hypothesis) == list(range(len(hypothesis)))


@pytest.mark.parametrize(
    ("recognised", "matches"),
    [
        ("he likes the famous city", True),
        ("she like this famous sitting", True),
        ("would you go away", False),
        ("", False),
    ],
)
def test_a_short_utterance_matches_unless_it_says_something_else(recognised, matches):
    assert bool(match_words(["he", "likes", "the", "famous", "city"], recognised.split())) == matches


@pytest.mark.parametrize(("pause", "kept"), [(6, [*range(6), *range(12, 17)]), (9, [0, 1, 2, *range(9, 17)])])
def test_of_two_like_endings_the_pauses_tell_which_is_extra(pause, kept):
    pauses = [float(i in (pause, pause + 6 if pause == 6 else 3)) for i in range(17)]
    passages = match_words(list("abcxyzmnopq"), list("abcxyzdefxyzmnopq"), pauses)
    found = [place for passage in passages for place in places(passage).values()]
    assert found == (kept if pause == 6 else kept[3:])  # three lone words are no passage
