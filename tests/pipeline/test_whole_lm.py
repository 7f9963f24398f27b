"""Rescoring in whole runs. The LM is closed-vocabulary: its text holds the references, so pruning it costs much."""

import pytest
from samples import write

from asrlab.api import run_recipe

pytestmark = pytest.mark.slow


@pytest.fixture
def run(speech):
    def run(*overrides):
        common = ["lm.order=3", "adapt.iterations=0", "adapt.schemes=[cv]", "tracking.enabled=false"]
        return run_recipe("speaker_adaptation", *speech.recipe[1:], *common, *overrides)

    return run


def computed(result, stage):
    return sum(own["computed"] for own in result.data["stages"] if own["name"] == stage)


def errors(result):
    return [round(system["wer"] * system["words"]) for system in result.final_systems()]


def test_rescoring_wins_back_what_pruning_loses_in_every_pass_and_one_search_serves_a_sweep(run, tmp_path):
    small = "lm.max_ngrams=1"
    (whole,), (pruned,) = errors(run()), errors(run(small, "lm.rescore=false"))
    rescored = run(small, "adapt.iterations=1")
    assert pruned - whole >= 4
    assert pruned - errors(rescored)[0] >= 0.6 * (pruned - whole)
    assert computed(run(small, "adapt.iterations=1", "estimator.prior=300"), "decode") > 0  # new lattices
    assert computed(run(small, "adapt.iterations=1", "adapt.refresh=[]", "estimator.prior=400"), "decode") == 0
    literal = run(small, "adapt.iterations=1", "adapt.fast=false")
    assert max(errors(rescored)[1], errors(literal)[1]) <= errors(rescored)[0]

    for other in ("decoder.lm_weight=5", "decoder.insertion_penalty=3.5", "lm.order=4"):
        point = run(small, other)
        assert computed(point, "graph") == computed(point, "decode") == 0 < computed(point, "lattice_decode")
    assert computed(run(small, "decoder.lm_weight=30"), "decode")  # too far from the weight that made the lattices


def test_lm_methods_share_one_graph_and_the_baseline_has_its_own(speech, tmp_path):
    lines = speech.text.read_text().splitlines()
    general = write(tmp_path / "general.txt", "\n".join(" ".join(sorted(line.split())) for line in lines))
    texts = [f"text.general={general}", f"text.adapt={speech.text}", "method=[merge,interpolate]", "lm.max_ngrams=300"]
    result = run_recipe("lm_adaptation", *speech.inputs, *texts, "tracking.enabled=false", "jobs=1")
    base, *adapted = errors(result)
    assert computed(result, "graph") == 2
    assert max(adapted) < base
