"""The sentences that a run ends with, and which warnings stand beside them."""

from pathlib import Path

import pytest
from samples import asrlab

from asrlab.core.warnings import counted


def test_a_run_and_its_report_give_the_answer_first_and_a_cached_run_names_no_step(toy):
    command = ["run", *toy.recipe, "estimator.min_occupancy=1e9", "tracking.enabled=false", "out=out"]
    first, again = asrlab(*command), asrlab(*command)
    sentence, warning, *_ = first.out.strip().splitlines()
    assert sentence.startswith("The WER of unadapted is 0.0%") and "1 warning" in warning
    assert (first.out + first.err).count("2 of 2 speakers had") == 1
    page = Path("out/report.html").read_text()
    assert page.index(sentence) < page.index("2 of 2 speakers") < page.index("<table")
    assert "Adapting" in first.err and not any(step in again.err for step in ("Adapting", "Decoding", "Computing"))


@pytest.mark.parametrize(("count", "noun", "text"), [(1, "word", "1 word"), (2000, "stretch", "2,000 stretches")])
def test_a_count_agrees_with_its_noun(count, noun, text):
    assert counted(count, noun) == text
