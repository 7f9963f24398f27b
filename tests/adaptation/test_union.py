import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrlab.adaptation.combination.union import written_like
from asrlab.text.normalise import Normaliser

SPOKEN = Normaliser(numbers="spoken")


def rewritten(words, written):
    return " ".join(written_like(words.split(), written.split(), [SPOKEN(word) for word in written.split()]))


@pytest.mark.parametrize(
    ("words", "written", "expected"),
    [
        ("well it costs twenty one dollars in paris", "Well, it cost $21 in Paris.", "Well, it costs $21 in Paris."),
        ("so i'm here are you there", "Sew aim here. Or you their?", "So I'm here. Are you there?"),
        ("it is twenty two", "It is 21.", "It is twenty two."),
        ("he left today", "He left.", "He left today."),
        ("left", "He left early!", "Left!"),
    ],
)
def test_what_both_sentences_share_stays_as_it_was_written(words, written, expected):
    assert rewritten(words, written) == expected


@given(
    st.lists(st.sampled_from(["one", "twenty", "cat", "i", "the"]), max_size=6),
    st.lists(st.sampled_from(["21", "Cat,", "the", "I", "1.", "...", "dog?"]), max_size=6),
)
def test_the_spoken_words_never_change(words, written):
    assert [part for word in rewritten(" ".join(words), " ".join(written)).split() for part in SPOKEN(word)] == words
