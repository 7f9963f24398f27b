from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import WORDS, asrlab, history_sums, text, write

from asrlab.core.errors import InputError
from asrlab.lm.adapt.terms import favour_terms
from asrlab.lm.estimate.training import train
from asrlab.text.normalise import Normaliser
from asrlab.text.terms import TermList, read_terms, respelt

SPOKEN = Normaliser(numbers="spoken")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_terms_are_read_as_they_are_spelt(encoding):
    path = write(Path("terms"), "Zoë  Ball\r\n\r\nCOVID-19\r\ncovid 19\r\n***\r\nZoë Ball".encode(encoding))
    with pytest.warns(UserWarning, match="2 lines had no words"):
        assert read_terms(path, SPOKEN) == ("Zoë Ball", "COVID-19")


@pytest.mark.parametrize(("content", "message"), [("\n", "holds no term"), ("a\n" + "word " * 13, ":2: has 13 words")])
def test_a_file_that_is_no_list_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_terms(write(Path("terms"), content), SPOKEN)


def test_the_longest_term_is_found_whatever_its_case_and_punctuation():
    terms = TermList(["New York", "New York Times", "COVID-19", "Ann"], SPOKEN)
    words = ["The", '"new', "york", 'times,"', "on", "covid", "nineteen", "annual", "new-york."]
    assert list(terms.find(words)) == [(1, 4, "New York Times"), (5, 7, "COVID-19"), (8, 9, "New York")]
    assert respelt(words[1:4], "New York Times") == '"New York Times,"' and respelt(["inc."], "Inc.") == "Inc."


def test_scoring_gives_recall_and_precision():
    write(Path("ref"), "u1 call ann lee and bob\nu2 bob is here\n")
    write(Path("hyp"), "u1 call and lee and bob\nu2 bob bob bob ann lee\n")
    write(Path("terms"), "Ann Lee\nBob\nEve\n")
    scores = asrlab("score", "ref", "hyp", "--terms", "terms", "--json").json()
    assert (scores["term_recall"], scores["term_precision"]) == (2 / 3, 2 / 5)
    assert "recall 66.7%, precision 40.0%" in asrlab("score", "ref", "hyp", "--terms", "terms").out


@given(
    st.lists(
        st.lists(st.sampled_from([*WORDS[:5], "zoe", "narberth"]), min_size=1, max_size=4), min_size=1, max_size=5
    ),
    st.integers(2, 3),
)
def test_a_favoured_term_is_likely_and_the_lm_stays_normalised(terms, order):
    lm = train(text(200), order)
    favoured = favour_terms(lm, terms)
    assert np.allclose(history_sums(favoured), 1, atol=1e-3)
    assert favoured.logprob("the", "key") == pytest.approx(lm.logprob("the", "key"), abs=0.35)
    for term in terms:
        logprob = sum(favoured.logprob(*term[max(end - order, 0) : end]) for end in range(1, len(term) + 1))
        assert logprob > -4 - 0.6 * (len(term) - 1) - 0.05
