"""The real whisper-tiny in whole runs, on a few telephone prompts."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import TINY_WHISPER, write_checkpoint
from samples import asrlab, computed, errors, hypotheses, run, timed_words, write

from asrlab.scoring.wer import count_errors

pytestmark = pytest.mark.slow


@pytest.fixture
def options(speech):
    header, *rows = speech.manifest.read_text().splitlines(keepends=True)
    write(Path("list.tsv"), "".join([header, *rows[:4]]))
    whisper = ["decoder=whisper", f"decoder.name={TINY_WHISPER}"]
    return [*whisper, "corpus.path=list.tsv", f"workspace={speech.workspace}", "jobs=1", "lm.order=2"]


def test_an_lm_ranks_its_sentences_again_without_a_new_search(options):
    plain = run("plain", "recipe=speaker_adaptation", *options, "adapt.iterations=0")
    assert [system["name"] for system in plain.systems] == ["unadapted"] and plain.systems[0]["wer"] < 0.3
    write(Path("text"), "call forward on no answer\n" * 4)
    options += ["text.general=text", "text.adapt=text", "method=interpolate", "decoder.lm_weight=5"]
    misled = run("misled", "recipe=lm_adaptation", *options)
    words = hypotheses(misled)
    assert words["no_lm", 0] == hypotheses(plain)["unadapted", 0] and "features" not in computed(misled)
    assert ["forward" in words[name, 0]["call-fwd-no-ans"] for name in ("no_lm", "base")] == [False, True]


def test_every_scheme_adapts_it(options, speech):
    schemes = ["adapt.schemes=[batch,cv,aggregated,cv_lm,oracle]", "adapt.iterations=2", "adapt.folds=2"]
    result = run(
        "out",
        "recipe=speaker_adaptation",
        *options,
        *schemes,
        f"text.general={speech.text}",
        "estimator.lengths=[0.01]",
    )
    assert len(result.systems) == 12
    for name in ("batch", "cv", "aggregated", "oracle"):  # cv_lm only ranks the first pass's sentences again
        assert timed_words(result, name) != timed_words(result, "unadapted")
        assert errors(result, name) <= errors(result, "unadapted") + 1
    assert [result.system(name).get("pooled") for name in ("cv.1", "cv.2")] == [True, None]
    assert np.load("out/models/cv/a.npz")["layer0"].any()


def test_when_no_step_helps_nothing_is_decoded_again(options):
    plain = run("plain", "recipe=speaker_adaptation", *options, "adapt.iterations=0")
    result = run("out", "recipe=speaker_adaptation", *options, "adapt.iterations=3", "estimator.lengths=[0,5]")
    assert "decode" not in computed(result) and any("no step helped" in note for note in result.data["notes"])
    assert hypotheses(result)["cv", 3] == hypotheses(plain)["unadapted", 0]


def test_a_combination_is_a_system_and_teaches_without_the_references(options, speech):
    """The second model is random. With a large weight it wins, so its words must reach the combination."""
    options += [f"combine.path={write_checkpoint(Path('tiny').absolute())}", f"text.general={speech.text}"]
    options += ["recipe=speaker_adaptation", "adapt.iterations=1", "adapt.folds=2", "estimator.lengths=[0.03]"]
    ignored = run("ignored", *options, "combine.weight=0", "combine.lm_weight=0.2")
    names = [system["name"] for system in ignored.systems]
    assert names == ["ctc", "no_lm", "unadapted", "combined", "cv", "cv_combined"]
    assert ignored.system("combined")["wer"] < 0.3 and ignored.system("cv")["cross_system"]
    obeyed = run("obeyed", *options, "combine.weight=1000")
    assert obeyed.system("combined")["wer"] > 0.8 and obeyed.system("unadapted")["wer"] < 0.3
    assert Path("obeyed/models/cv/a.npz").read_bytes() != Path("ignored/models/cv/a.npz").read_bytes()
    assert "needs a neural model" in asrlab("run", *speech.recipe, "combine=ctc", code=2).err


def test_transcripts_are_readable_and_the_ctm_is_normalised(loaded, speech):
    parts = [part for samples in loaded.samples[:4] for part in (np.zeros(12000), samples)]
    soundfile.write("talk.wav", np.concatenate(parts) / 32768, 16000)
    settings = [f"decoder.name={TINY_WHISPER}", f"workspace={speech.workspace}", "jobs=1"]
    assert "whisper-tiny, in one pass" in asrlab("transcribe", "talk.wav", "-o", "out", *settings).err
    text, document = Path("out/talk.txt").read_text(), json.loads(Path("out/talk.json").read_text())
    reference = " ".join(word for words in loaded.references[:4] for word in words)
    assert text[0].isupper() and text.count(".\n") >= 3 and count_errors({0: reference}, {0: text}).wer < 0.3
    assert [segment["text"] for segment in document["segments"]] == text.splitlines()
    assert {segment["language"] for segment in document["segments"]} == {"en"}
    assert document["segments"][0]["words"][0]["start"] == pytest.approx(0.8, abs=0.3)
    ctm = " ".join(line.split()[4] for line in Path("out/talk.ctm").read_text().splitlines())
    assert ctm.islower() and "." not in ctm
    for suffix in ("vtt", "srt", "json"):
        assert asrlab("score", "out/talk.txt", f"out/talk.{suffix}", "--json").json()["wer"] == 0
    asrlab("transcribe", ".", "-o", "out", *settings)  # its own output is not taken for a corpus
