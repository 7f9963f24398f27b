import numpy as np
import pytest
from scipy.stats import binomtest

from asrlab.scoring.significance import holm, perplexity_test, sentence_test, speaker_interval, wer_interval
from asrlab.scoring.wer import Scoring, align, count_errors


def test_speakers_who_differ_widen_the_interval():
    said = {(s, i): (["a"] * 10, ["b"] * s + ["a"] * (10 - s)) for s in range(8) for i in range(30)}
    by_utterance = wer_interval({str(key): align(*pair) for key, pair in said.items()})
    speakers = {str(s): count_errors({0: said[s, 0][0]}, {0: said[s, 0][1]}) for s in range(8)}
    low, high = speaker_interval(speakers)
    assert high - low == pytest.approx(2 * 1.96 * np.std(np.arange(8) / 10) / 8**0.5, rel=0.1)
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


def test_perplexities_differ_only_if_their_sentences_do_so_steadily():
    random = np.random.default_rng(0)
    base = np.column_stack([random.uniform(10, 30, 200), np.full(200, 10)])
    noise = np.column_stack([np.tile([1.0, -1.0], 100), np.zeros(200)])
    assert perplexity_test(base + noise, base) > 0.5 and perplexity_test(base + noise - [0.5, 0], base) < 0.001


def test_one_short_utterance_gives_no_interval():
    assert wer_interval(Scoring().align_all({"a": ["good", "day"]}, {"a": ["good"]})) is None
