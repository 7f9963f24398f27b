"""The sentences that a run ends with, and which warnings stand beside them."""

from pathlib import Path

import pytest
from samples import asrlab

from asrlab.core.plurals import in_agreement


def test_a_run_and_its_report_give_the_answer_first_and_a_cached_run_names_no_step(toy):
    command = ["run", *toy.recipe, "estimator.min_occupancy=1e9", "tracking.enabled=false", "out=out"]
    first, again = asrlab(*command), asrlab(*command)
    sentence, warning, *_ = first.out.strip().splitlines()
    assert sentence.startswith("The WER of unadapted is 0.0%") and warning.startswith("Warning: 2 of 2 speakers had")
    page = Path("out/report.html").read_text()
    assert page.index(sentence) < page.index("2 of 2 speakers") < page.index("<table")
    assert "Adapting" in first.err and not any(step in again.err for step in ("Adapting", "Decoding", "Computing"))


@pytest.mark.parametrize(
    ("plural", "wanted"),
    [
        ("1 files hold no sound, and are left out: 1 are.wav", "1 file holds no sound, and is left out: 1 are.wav"),
        ("a.srt: 1 speaker labels are not scored as words: x.", "a.srt: 1 speaker label is not scored as words: x."),
        (
            "1 of 20 utterances failed, so their words are missing",
            "1 of 20 utterances failed, so its words are missing",
        ),
        ("1 of the LM's words are rare", "1 of the LM's words is rare"),
        ("1 stretches do not match", "1 stretch does not match"),
        ("1 of 1 speakers had few utterances", "1 speaker had few utterances"),
        ("21 files hold no sound", "21 files hold no sound"),
        ("1 is not a number of words that are known", "1 is not a number of words that are known"),
    ],
)
def test_a_count_of_one_gets_the_singular(plural, wanted):
    assert in_agreement(plural) == wanted == in_agreement(wanted)
