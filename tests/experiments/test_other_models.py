"""A kind of model and a scheme from outside the package, through Kaldi's real decoder. The speech is made of tones."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import asrlab, run, write
from templates import FRAME, RATE

# A speaker who is 3 above the model, and whose "b" is further above still, so that it sounds like "c" at first.
MODEL, SPOKEN = (5, 20, 30, 40), {"": 8, "a": 23, "b": 36, "c": 43}


@pytest.fixture
def recipe():
    dice, rows = np.random.default_rng(0), ["audio,text"]
    for i in range(6):
        words = dice.permutation(["a", "b", "c"]).tolist()
        pitches = np.repeat([SPOKEN[own] for word in words for own in ("", word)], 10 * FRAME)
        soundfile.write(f"{i}.wav", 0.5 * np.sin(2 * np.pi * pitches * np.arange(len(pitches)) / FRAME), RATE)
        rows.append(f"{i}.wav,{' '.join(words)}")
    write(Path("list.csv"), "\n".join(rows))
    write(Path("pitches"), " ".join(map(str, MODEL)))
    write(Path("lexicon"), "a lo\nb mid\nc hi\n")
    write(Path("text"), "a b c\nc b a\nb a c\n")
    write(Path("mine/model/templates.yaml"), "_target_: templates.Source\npath: pitches\nlexicon: lexicon\n")
    write(Path("mine/estimator/shift.yaml"), "_target_: templates.MeanShift\n")
    write(Path("mine/scheme/longest.yaml"), "longest:\n  _target_: templates.Longest\n  count: 1\n")
    options = ["recipe=speaker_adaptation", "--config-dir", "mine", "model=templates", "corpus.path=list.csv"]
    return [*options, "text.general=text", "lm.order=1", "adapt.folds=3", "adapt.models=2", "adapt.iterations=2"]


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
