"""Which system is called best, and when its lead is called real."""

import json
from pathlib import Path

import numpy as np
import pytest
from made_results import made_result
from samples import asrlab

from asrlab.results.answer import Answer
from asrlab.results.evidence import Evidence
from asrlab.results.flat_json import to_json
from asrlab.results.study.points import Outcome, Points
from asrlab.results.study.ranking import rankings
from asrlab.results.verdict import Contender, decide


def errors(*by_speaker, utterances=12):
    return [[count] * utterances for count in by_speaker]


def answer_of(*arguments, **options):
    return " ".join(Answer.of(made_result("run", *arguments, **options)).sentences())


def simulated(random, speakers, gains):
    """Speakers differ in length and in difficulty, and each system suits some of them better than others."""
    owners = np.repeat(np.arange(speakers), random.integers(8, 40, speakers))
    words = random.integers(5, 25, len(owners))
    rates = random.uniform(0.1, 0.4, speakers)

    def contender(name, gain, baseline=None):
        suited = rates * (1 - gain) * random.lognormal(0, 0.05 if gain else 0.25, speakers)
        losses = random.binomial(words, suited[owners].clip(0, 1)).astype(float)
        keys = tuple(map(str, range(len(owners))))
        return Contender(name, Evidence("wer", keys, tuple(map(str, owners)), losses, words, len(keys)), None, baseline)

    baseline = contender("unadapted", 1e-9 if any(gains) else 0)
    return decide([baseline, *(contender(f"system {i}", gain, baseline) for i, gain in enumerate(gains))])


@pytest.mark.parametrize("speakers", [8, 10, 30])
def test_where_no_system_is_better_the_best_of_five_is_seldom_called_real(speakers):
    random = np.random.default_rng(speakers)
    verdicts = [simulated(random, speakers, [0] * 5) for _ in range(400)]
    assert all(verdict.by_speaker for verdict in verdicts)
    assert np.mean([bool(verdict.test and verdict.test.conclusion == "real") for verdict in verdicts]) <= 0.05


def test_a_gain_that_all_of_ten_speakers_share_is_found():
    random = np.random.default_rng(0)
    verdicts = [simulated(random, 10, [1e-9, 1e-9, 0.4, 1e-9, 1e-9]) for _ in range(100)]
    assert (
        np.mean([verdict.chosen.name == "system 2" and verdict.test.conclusion == "real" for verdict in verdicts]) > 0.9
    )


def test_the_answer_names_the_winner_and_corrects_for_choosing_it():
    systems = {
        "unadapted": errors(*[6] * 10),
        "batch": errors(*[5] * 10),
        "cv": errors(*[4] * 10),
        "oracle": errors(*[0] * 10),
    }
    assert answer_of(systems, oracles=["oracle"]) == (
        "The system cv is best: it takes the WER from 30.0% (unadapted) to 20.0% (95% interval 20.0 to 20.0). "
        "The difference is real (p = 0.004 over 10 speakers, corrected for 2 comparisons)."
    )


def test_a_gain_of_two_speakers_among_ten_could_be_chance_however_much_they_speak():
    systems = {"unadapted": errors(*[6] * 10, utterances=60), "cv": errors(1, 1, *[6] * 8, utterances=60)}
    assert answer_of(systems).endswith("The difference could be chance (p = 0.500 over 10 speakers).")


def test_with_few_speakers_the_claim_is_for_them_alone():
    assert "For these 3 speakers alone, the difference is real" in answer_of(
        {"unadapted": errors(6, 6, 6), "cv": errors(4, 4, 4)}
    )


def test_two_utterances_are_too_few_to_tell():
    assert "too few to tell" in answer_of({"unadapted": [[19, 19]], "cv": [[0, 0]]})


def test_development_speech_chooses_and_needs_no_correction():
    systems = {"unadapted": errors(*[6] * 10), "batch": errors(*[5] * 10), "cv": errors(*[4] * 10)}
    said = answer_of(systems, dev={"unadapted": 0.3, "batch": 0.1, "cv": 0.2})
    assert said.startswith("The system batch is best on the development speech")
    assert said.endswith("(p = 0.002 over 10 speakers).")


def test_a_tie_goes_to_the_baseline():
    systems = {"no_lm": errors(6), "unadapted": errors(6), "cv": errors(4)}
    assert answer_of(systems, dev=dict.fromkeys(systems, 0.2)).startswith(
        "The development speech chose the baseline, unadapted."
    )
    assert answer_of(systems | {"cv": errors(6)}).endswith("and no other system does better.")


def test_control_is_the_baseline_and_never_the_winner():
    systems = {"unadapted": errors(8, 8), "control": errors(4, 4), "cv": errors(4, 4)}
    assert answer_of(systems, baseline="control").startswith("No scheme beats control")
    said = answer_of(systems | {"unadapted": errors(1, 1), "cv": errors(2, 2)}, baseline="control")
    assert "from 20.0% (control) to 10.0%" in said
    assert "The decoder's own search does better: unadapted has 5.0%" in said


def test_a_gain_on_repeated_sentences_does_not_count():
    systems = {"unadapted": [[10] * 20 + [4] * 20], "cv": [[0] * 20 + [5] * 20]}
    said = answer_of(systems, repeated=[f"s0-{i}" for i in range(20)])
    assert said.startswith("The WER of unadapted is 20.0% (95% interval 20.0 to 20.0), on the 20 test sentences")
    assert "say nothing of new ones" in answer_of(systems, repeated=[f"s0-{i}" for i in range(40)])


def test_compare_and_the_report_give_the_runs_own_answer():
    systems = {"no_lm": errors(*[2] * 10), "unadapted": errors(*[6] * 10), "batch": errors(*[5] * 10)}
    winner, conclusion = Answer.of(made_result("run", systems)).sentences()
    assert conclusion in asrlab("compare", "run:unadapted", "run:no_lm").out
    asrlab("report", "run")
    page = Path("report.html").read_text()
    assert f"{winner} {conclusion}" in page
    assert "then unadapted, then no_lm" in page


def test_compare_resamples_speakers():
    made_result("a", {"unadapted": errors(*[6] * 10, utterances=40)})
    made_result("b", {"unadapted": errors(1, *[6] * 9, utterances=40)})
    (pair,) = asrlab("compare", "a", "b", "--json").json()
    assert pair["p_bootstrap"] < 0.001
    assert (pair["p"], pair["conclusion"]) == (1, "chance")


def test_a_result_is_read_back_as_it_was_written():
    result = made_result("run", {"unadapted": errors(6, 5), "cv": errors(4, 4)}, repeated=["s0-1"])
    assert to_json(result.record) == json.loads(Path("run/result.json").read_text())
    assert result.find("cv").recognition.speakers["s1"].errors == 48


def point(name, systems, **options):
    return Outcome(name, dict(part.split("=") for part in name.split()), made_result(name, systems, **options))


def test_a_test_set_and_a_seed_are_never_chosen():
    counts = {("a", 0): (2, 5), ("a", 1): (10, 5), ("b", 0): (12, 14), ("b", 1): (12, 14)}
    points = [
        point(f"set={name} seed={seed} beam={beam}", {"unadapted": errors(count)}, inputs={"corpus.audio": name})
        for (name, seed), by_beam in counts.items()
        for beam, count in enumerate(by_beam)
    ]
    easy, hard = (ranking.choice() for ranking in rankings(Points.of(points)))
    assert (easy["point"], easy["figure"]) == ("set=a beam=1", 0.25)  # beam 0 has the best single run, and a worse mean
    assert (hard["point"], hard["figure"]) == ("set=b beam=0", 0.6)


def test_test_figures_have_no_say_in_a_choice_on_development_data():
    def chosen(batch_errors):
        first = point("folds=2", {"batch": errors(6), "cv": errors(6)}, dev={"batch": 0.2, "cv": 0.25})
        second = point("folds=3", {"batch": errors(batch_errors), "cv": errors(6)}, dev={"batch": 0.2, "cv": 0.26})
        (ranking,) = rankings(Points.of([first, second]))
        return ranking.verdict.chosen.name

    assert chosen(6) == chosen(1)


def test_a_sweep_chosen_on_test_data_is_corrected_for_all_its_points():
    points = [point(f"beam={beam}", {"unadapted": errors(*[9 - beam] * 10)}) for beam in range(6)]
    choice = rankings(Points.of(points))[0].choice()
    assert (choice["point"], choice["comparisons"], choice["optimistic"]) == ("beam=5", 5, True)
    assert choice["p_corrected"] == pytest.approx(5 * 2 / 2**10)
