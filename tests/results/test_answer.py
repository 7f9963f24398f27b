"""The sentences that a run ends with, and which warnings stand beside them."""

from pathlib import Path

import pytest
from samples import asrlab

from asrlab.core.plurals import in_agreement
from asrlab.results.answer import answer
from asrlab.results.stored import Result


def system(name, wer, p=None, **more):
    tests = [{"against": "unadapted", "p_bootstrap": p}] if p is not None else []
    return {"name": name, "wer": wer, "wer_interval": [wer - 0.01, wer + 0.01], "comparisons": tests, **more}


def answer_of(*systems):
    return " ".join(answer(Result(Path(), {"systems": systems})))


def test_the_best_system_is_no_oracle_and_its_last_iteration_counts():
    systems = (
        system("unadapted", 0.3),
        system("cv", 0.1, 0),
        system("cv", 0.2, 0.03),
        system("oracle", 0.05, oracle=True),
    )
    assert answer_of(*systems) == (
        "The system cv is best: it takes the WER from 30.0% (unadapted) to 20.0% (95% interval 19.0 to 21.0). "
        "The difference is real (p = 0.030)."
    )


def test_chance_harm_development_speech_and_repeats_are_told():
    unadapted = system("unadapted", 0.3)
    assert "could be chance (p = 0.400)" in answer_of(unadapted, system("cv", 0.29, 0.4))
    doubted = system("cv", 0.25, 0.02)
    doubted["comparisons"][0]["p_matched_pairs"] = 0.09
    assert "could be chance (p = 0.090)" in answer_of(unadapted, doubted)
    assert answer_of(unadapted, system("cv", 0.4, 0)).endswith("and no other system does better.")
    tuned = system("batch", 0.25, 0, dev_wer=0.1), system("cv", 0.2, 0, dev_wer=0.2)
    assert answer_of(unadapted, *tuned).startswith("The system batch is best on the development speech")
    was, now = ({"wer_repeats": {"near": 3, "without_near": rate}, "synthesised": True} for rate in (0.35, 0.28))
    text = answer_of(system("unadapted", 0.3, **was), system("cv", 0.2, 0, **now))
    assert "synthesised" in text and "without the 3 sentences" in text and text.endswith("from 35.0% to 28.0%.")
    assert answer_of({"name": "unadapted"}) == ""


def test_a_run_and_its_report_give_the_answer_first_and_a_cached_run_names_no_step(toy):
    command = ["run", *toy.recipe, "estimator.min_occupancy=1e9", "tracking.enabled=false", "out=out"]
    first, again = asrlab(*command), asrlab(*command)
    sentence, warning, *_ = first.out.strip().splitlines()
    assert sentence.startswith("The WER of unadapted is 0.0%") and warning.startswith("Warning: 2 of 2 speakers had")
    assert "its estimator" not in first.out + first.err and "with 1 note on" in first.out
    page = Path("out/report.html").read_text()
    assert (
        page.index(sentence) < page.index("2 of 2 speakers") < page.index("<table") < page.index("estimator that suits")
    )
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
