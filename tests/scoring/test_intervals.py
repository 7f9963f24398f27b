import numpy as np
import pytest
from scipy.stats import binomtest, permutation_test, t

from asrlab.scoring.alignment import align
from asrlab.scoring.significance import (
    holm,
    rate_interval,
    sentence_test,
    sign_flip_test,
    speaker_interval,
    wer_interval,
)
from asrlab.scoring.wer import Scoring, count_errors


def test_speakers_who_differ_widen_the_interval():
    said = {(s, i): (["a"] * 10, ["b"] * s + ["a"] * (10 - s)) for s in range(8) for i in range(30)}
    by_utterance = wer_interval({str(key): align(*pair) for key, pair in said.items()})
    speakers = {str(s): count_errors({0: said[s, 0][0]}, {0: said[s, 0][1]}) for s in range(8)}
    low, high = speaker_interval(speakers)
    assert high - low == pytest.approx(2 * t.ppf(0.975, 7) * np.std(np.arange(8) / 10, ddof=1) / 8**0.5, rel=0.1)
    assert low < by_utterance[0] < by_utterance[1] < high
    assert speaker_interval(speakers, baseline=speakers) == (0, 0)
    assert speaker_interval(dict(list(speakers.items())[:4])) is None


def test_holms_correction():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])
    assert holm([0.01], comparisons=20) == pytest.approx([0.2])


def test_the_sentence_test_is_the_sign_test():
    right, wrong = align(["a"], ["a"]), align(["a"], ["b"])
    a, b = (
        {str(i): own for i, own in enumerate(side)} for side in ([right] * 12 + [wrong] * 2, [wrong] * 9 + [right] * 5)
    )
    assert sentence_test(a, b) == pytest.approx(binomtest(2, 11).pvalue) and sentence_test(a, a) == 1


@pytest.mark.parametrize("seed", range(20))
def test_the_sign_flip_test_is_scipys_permutation_test(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(-6, 12, random.integers(2, 11))
    for differences in (counts, counts + random.normal(size=len(counts))):
        theirs = permutation_test([differences], np.sum, permutation_type="samples", n_resamples=np.inf)
        assert sign_flip_test(differences.astype(float)) == pytest.approx(theirs.pvalue, abs=1e-9)


def test_many_units_get_nearly_the_exact_p():
    differences = np.r_[np.ones(330), -np.ones(270)]
    assert sign_flip_test(differences) == pytest.approx(binomtest(330, 600).pvalue, rel=0.15)
    assert sign_flip_test(np.zeros(4)) == 1


def test_an_interval_over_six_speakers_holds_the_true_rate_in_about_95_of_100_trials():
    random = np.random.default_rng(0)
    intervals = [rate_interval(random.normal(100, 20, 6), np.full(6, 500)) for _ in range(300)]
    assert np.mean([low < 0.2 < high for low, high in intervals]) > 0.91


def test_one_short_utterance_gives_no_interval():
    assert wer_interval(Scoring().align_all({"a": ["good", "day"]}, {"a": ["good"]})) is None
