"""A kind of model and a scheme from outside the package, through Kaldi's real decoder. The speech is made of tones."""

import pytest
from samples import asrlab, run
from sung import write_sung_corpus

pytestmark = pytest.mark.slow


@pytest.fixture
def recipe():
    return write_sung_corpus()


@pytest.mark.parametrize("fast", [True, False])
def test_all_three_loops_and_a_new_scheme_adapt_it(fast, recipe):
    schemes = ["adapt.schemes=[batch,cv,aggregated,longest]", "scheme.longest.count=2"]
    result = run(
        "out", *recipe, "estimator=shift", *schemes, f"adapt.fast={fast}", "decoder.lattice_beam=30", "decoder.beam=30"
    )
    rates = {system["name"]: system["wer"] for system in result.final_systems()}
    assert rates == {"unadapted": pytest.approx(1 / 3), "batch": 0, "cv": 0, "aggregated": 0, "longest": 0}
    assert result.system("longest")["fallbacks"] == {"speaker": ["learned from 2"]}
    assert "scheme.longest.plugin" in result.data["inputs"]
    assert "the same" in asrlab("reproduce", "out", "--use-cache").out


def test_what_cannot_take_it_says_so(recipe):
    assert "adapts GMMs" in asrlab("run", *recipe, code=2).err
    assert "cannot take a templates model" in asrlab("run", *recipe, "decoder=julius", code=2).err
    assert "adapt.schemes names" in asrlab("run", *recipe, "scheme.longest.count=2", code=2).err
    assert (
        "scheme.longest.count"
        in asrlab("run", *recipe, "adapt.schemes=[longest]", "scheme.longest.cuont=2", code=2).err
    )
