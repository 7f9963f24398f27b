"""asrlab lm mix."""

from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, history_sums, sentences, write_sentences

from asrlab.api import read_arpa


@pytest.fixture
def models():
    """Three models of different orders and languages. One is in capitals, and one has words of its own."""
    texts = [sentences(800, language=language) for language in range(3)]
    texts[1] = [[word.upper() for word in sentence] for sentence in texts[1]]
    texts[2] += [["zebra", "quagga"]] * 5
    for number, text in enumerate(texts):
        source = write_sentences(Path(f"{number}.txt"), text)
        asrlab("lm", "train", source, "-o", f"{number}.arpa", "--order", 2 + number % 2, "--keep-case")
    return [f"{number}.arpa" for number in range(3)]


def test_a_mixture_is_the_weighted_sum_and_is_normalised(models):
    asrlab("lm", "mix", *models, "-o", "mixed.arpa", "--weights", 2, 1, 1)
    mixed, parts = read_arpa("mixed.arpa"), list(map(read_arpa, models))
    assert not any(map(str.isupper, mixed.words))
    np.testing.assert_allclose(history_sums(mixed), 1, atol=1e-4)
    for words in (sentence[:2] for sentence in sentences(50, language=0) if len(sentence) > 1):
        wanted = np.array([0.5, 0.25, 0.25]) @ [10 ** part.logprob(*words) for part in parts]
        assert 10 ** mixed.logprob(*words) == pytest.approx(wanted, rel=1e-3)
    assert 10 ** mixed.logprob("zebra") == pytest.approx(0.25 * 10 ** parts[2].logprob("zebra"), rel=1e-3)


def test_tuned_weights_follow_the_text_and_beat_equal_ones(models):
    dev = write_sentences(Path("dev.txt"), sentences(300, 5, language=1) + sentences(100, 6, language=2))
    tuned = asrlab("lm", "mix", *models, "-o", "tuned.arpa", "--dev", dev, "--json").json()
    equal = asrlab("lm", "mix", *models, "-o", "equal.arpa", "--dev", dev, "--json", "--weights", 1, 1, 1).json()
    assert np.argsort(tuned["weights"]).tolist() == [0, 2, 1] and tuned["dev_perplexity"] < equal["dev_perplexity"]
    again = asrlab("lm", "ppl", "tuned.arpa", dev, "--json").json()
    assert again["perplexity"] == pytest.approx(tuned["dev_perplexity"], rel=1e-4)
    assert "give 3 numbers" in asrlab("lm", "mix", *models, "-o", "x.arpa", "--weights", 1, 1, code=2).err
    assert "also an input" in asrlab("lm", "mix", *models, "-o", models[0], "--dev", dev, code=2).err
