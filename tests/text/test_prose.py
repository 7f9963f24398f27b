import textwrap
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import asrlab, write

from asrlab.lm.text import read_sentences
from asrlab.text.normalise import Normaliser
from asrlab.text.prose import looks_like_prose, rejoin_broken_words, split_sentences

SPOKEN = Normaliser(numbers="spoken")
SENTENCES = [
    "Dr. Watson paid 3.50 for the well-known paper, which he then left on the train to the coast.",
    "Was it ever found again by anyone at all?",
    "Nobody in the whole of the county knows, and the station master has long since stopped asking about it.",
]


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("Press 1, or 21.", "press one or twenty one"),
        ("1,234 and 105", "one thousand two hundred thirty four and one hundred five"),
        ("in 1984, 2005 and the 1990s", "in nineteen eighty four two thousand five and the nineteen nineties"),
        ("$1 $2.50 £0.01 5€", "one dollar two dollars fifty cents one penny five euros"),
        ("$1.5 million, $3bn", "one point five million dollars three billion dollars"),
        ("the 1st, 22nd and 3RD", "the first twenty second and third"),
        ("50% or 0.25 %", "fifty percent or zero point two five percent"),
        ("−5 to .5, 3-4", "minus five to point five three to four"),
        ("1½ or ¾, 2 1/8", "one and a half or three quarters two and one eighth"),
        ("10² and 2¹⁰", "ten squared and two to the power of ten"),
        ("250-1500 mg, 3-2", "two hundred fifty to fifteen hundred mg three two"),
        ("1\u2009000\u2009000 or 20 000 or 5 100", "one million or twenty thousand or five one hundred"),
        ("at 9:05 or 10:00", "at nine oh five or ten o'clock"),
        ("007 555-0199", "zero zero seven five five five zero one nine nine"),
        ("1/2 or 2/3 of mp3s", "one half or two thirds of mp three s"),
        ("[noise 2] ２", "two"),
    ],
)
def test_numbers_are_spoken(written, said):
    assert SPOKEN(written) == said.split()
    assert list(read_sentences(write(Path("text"), written), SPOKEN).sentences()) == [tuple(said.split())]


@pytest.mark.parametrize(
    ("language", "written", "said"),
    [
        ("de", "21 Tage, 1.000", "einundzwanzig tage eintausend"),
        ("de_AT", "2,5 % 3-4 1½", "zwei komma fünf prozent drei bis vier eins und einhalb"),
        ("fr", "10 000 et 10\u202f000", "dix mille et dix mille"),
        ("es", "10² ¾", "diez elevado a dos tres cuartos"),
        ("en_IN", "$2.50 1,00,000", "two dollars fifty cents one hundred thousand"),
        ("ru", "2½", "два 1/2"),
        *((code, "1984 123456789", "1984 123456789") for code in ("am", "zh", "hi")),
    ],
)
def test_numbers_follow_the_language(language, written, said):
    assert Normaliser(numbers="spoken", language=language)(written) == said.split()


def test_digits_keep_their_value_and_a_language_needs_its_code():
    assert Normaliser()("2½ 10²") == ["2", "1/2", "10^2"]
    assert "normalise.language" in asrlab("score", "a", "b", "--numbers=spoken", "--language=german", code=2).err


@given(st.text("0123456789.,:/-$%sthk \t\n", max_size=40))
def test_no_digit_is_left_and_no_line_or_word_is_lost(text):
    spoken = SPOKEN.with_numbers(text)
    assert not any(map(str.isdigit, spoken))
    assert [spoken.count(mark) for mark in "\t\n"] == [text.count(mark) for mark in "\t\n"]


def test_both_sides_of_scoring_are_spoken():
    files = write(Path("ref"), "utt1 pay 5% of twenty\n"), write(Path("hyp"), "utt1 pay five percent of 20\n")
    assert asrlab("score", *files, "--json").json()["wer"] == 0
    assert asrlab("score", *files, "--json", "--numbers", "spoken").json()["wer"] == 0


@pytest.mark.parametrize("width", [40, 72, 1000])
def test_paragraphs_become_sentences(width):
    paragraph = textwrap.fill(" ".join(SENTENCES * 2), width)
    text = f"A Title\n\n{paragraph}\n\n{paragraph}\n"
    assert looks_like_prose(text)
    assert split_sentences(text).split("\n") == ["A Title", "", *SENTENCES * 2, "", *SENTENCES * 2, ""]


@pytest.mark.parametrize("lines", [SENTENCES, [" ".join(Normaliser()(own))[:40].strip() for own in SENTENCES * 9]])
def test_one_sentence_a_line_is_left_alone(lines):
    text = "".join(f"{line}\n" for line in lines)
    assert split_sentences(text) == text and not looks_like_prose(text)


def test_a_word_broken_at_a_lines_end_is_mended():
    text = "An example is what we all need, so one exam-\nple is given, and it is one of the very well-\nknown ones.\n"
    assert "one example is given, and it is one of the very well-known" in split_sentences(
        rejoin_broken_words(text, "en")[0]
    )


def test_prose_is_split_unless_the_user_forbids_it():
    write(Path("book"), " ".join(SENTENCES))
    asrlab("lm", "train", "book", "-o", "lm.arpa", "--no-prose")
    assert "<s> nobody" not in Path("lm.arpa").read_text()
    asrlab("lm", "train", "book", "-o", "lm.arpa")
    assert "<s> nobody" in Path("lm.arpa").read_text()
