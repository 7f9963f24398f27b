from pathlib import Path

import numpy as np
import pytest
from samples import sentences, text, write

from asrlab.core.errors import InputError
from asrlab.lm.adapt import cooccurrence
from asrlab.lm.adapt.cooccurrence import Cooccurrence
from asrlab.lm.adapt.merge import Merge
from asrlab.lm.adapt.method import General, Material
from asrlab.lm.estimate.counts import count_ngrams
from asrlab.lm.text import Text, read_sentences


@pytest.mark.parametrize("size", [1, 4])
def test_q_equals_the_mean_of_the_papers_table(size):
    said, general = sentences(40), text(40)
    adapt = [word for sentence in sentences(5, language=1) for word in sentence if word in general.words]
    held = [
        {
            s[i : i + n]
            for own in said[first : first + size]
            for s in [("<s>", *own, "</s>")]
            for n in (1, 2, 3)
            for i in range(len(s))
        }
        for first in range(0, len(said), size)
    ]
    triggers = np.array([float(adapt.count(word)) for word in general.words])
    trie, segments = count_ngrams(general, 3).trie, cooccurrence.segment_of_tokens(general, str(size))
    q = cooccurrence.cooccurrence_counts(
        general, trie, segments, cooccurrence.segment_weights(general, segments, triggers)
    )
    for n in (2, 3):
        grams = [tuple(general.words[i] for i in gram) for gram in trie.grams(n)]
        wanted = [np.mean([[(v,) in own and gram in own for own in held] for v in adapt]) for gram in grams]
        np.testing.assert_allclose(q.values[n - 1], wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("unit", "segments"), [("sentence", [0, 1, 2, 3]), ("paragraph", [0, 0, 1, 2]), ("article", [0, 0, 0, 1])]
)
def test_segments(unit, segments):
    read = read_sentences(write(Path("text"), "\na\nb\n\nc\n\n\nd\n\n"))
    assert cooccurrence.segment_of_tokens(read, unit)[::3].tolist() == segments


def test_a_word_of_every_topic_tells_least_about_it():
    read = read_sentences(write(Path("text"), "the cat\nthe cat\n\nthe ship\nthe ship\n"))
    information = dict(zip(read.words, cooccurrence.topic_information(read), strict=True))
    assert (information["the"], information["cat"]) == pytest.approx((0, np.log(2)))


def test_ngrams_gain_by_company_unless_the_trigger_is_listed_as_independent():
    general, adapt = Text.of([("ship", "set", "sail"), ("cook", "set", "table")] * 5), Text.of([("ship",)])
    material = Material.of(General.of_text(general, adapt, 2, "witten-bell", None), adapt, adapt)

    def preference(method):
        model = material.run(method).model
        return model.logprob("set", "sail") - model.logprob("set", "table")

    assert preference(Merge(1)) == pytest.approx(0, abs=1e-6)
    assert preference(Cooccurrence(1, 100, 0, weighting="count")) > 0.5
    listed = str(write(Path("words"), "SHIP\n"))
    assert preference(Cooccurrence(1, 100, 0, weighting="count", independent_words=listed)) == pytest.approx(
        0, abs=1e-6
    )
    with pytest.raises(InputError, match="needs blank lines"):
        material.run(Cooccurrence(segment="paragraph"))
