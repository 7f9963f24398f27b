"""These run the real Piper, with one voice."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import asrlab, computed, run, tone, write

from asrlab.corpus.sources.voices import write_with_noise

ROWS = [
    (f"show flights from {a} to {b}", f"( from {a} ) ( to {b} )")
    for a, b in (["boston", "denver"], ["miami", "dallas"])
]


def test_understanding_from_synthesised_speech_says_so_everywhere():
    for name, rows in (("train", ROWS[:1] * 3), ("test", ROWS)):
        write(Path(name), "".join(f"{sentence}\t{meaning}\n" for sentence, meaning in rows))
    write(Path("classes"), "city: boston, denver, miami, dallas\n")
    options = ["recipe=understanding", "pairs.train=train", "pairs.test=test", "pairs.classes=classes", "jobs=1"]
    options += [
        "corpus=synthesised",
        "corpus.voices=[en_US-john-medium]",
        "understanding.systems=[]",
        "decoder.nbest=3",
    ]
    result = run("out", *options)
    assert result.data["recognition"]["wer"] < 0.2
    assert result.system("nearest_classes")["speech_accuracy"] == 1 > result.system("nearest")["speech_accuracy"]
    assert "accuracy_from_best" in result.system("nearest")["speech"]
    for name in ("results.csv", "confusions.tex", "report.html"):
        assert "synthesised" in Path("out", name).read_text()
    assert not computed(run("again", *options, "corpus.program=absent"))
    assert "pip install piper-tts" in asrlab("run", *options, "corpus.program=absent", "corpus.sentences=1", code=2).err
    assert "no name such as" in asrlab("run", *options, "corpus.voices=[../x]", code=2).err


def test_noise_has_the_level_that_is_asked_for():
    write_with_noise(tone(Path("clean.wav"), seconds=2), Path("noisy.wav"), 10, seed=0)
    samples, rate = soundfile.read("noisy.wav")
    noise, both = np.mean(samples[: rate // 5] ** 2), np.mean(samples[rate // 5 : -rate // 5] ** 2)
    assert 10 * np.log10((both - noise) / noise) == pytest.approx(10, abs=0.4)
