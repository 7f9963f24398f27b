import itertools
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from samples import asrlab, computed, needs_ffmpeg, run, start, wait_until, write

from asrlab.config import default_model
from asrlab.config.recipes import compose_recipe
from asrlab.config.schema import check_config
from asrlab.corpus.reading import read_corpus
from asrlab.pipeline.decode import segments as cutting
from asrlab.pipeline.decode.first_pass import FirstPass
from asrlab.results.stored import Result
from asrlab.scoring.wer import count_errors
from asrlab.transcripts.captions import Line, TimedWord, srt
from asrlab.transcripts.subtitles import read_subtitles

pytestmark = pytest.mark.slow
GAP = 1.5


def joined(samples):
    return np.concatenate([part for own in samples for part in (np.zeros(int(16000 * GAP)), own)]) / 32768


@pytest.fixture
def options(speech):
    return [own for own in speech.recipe if not own.startswith(("recipe=", "corpus.path="))]


@pytest.fixture
def talk(loaded):
    """Its words."""
    Path("in").mkdir()
    soundfile.write("in/my talk.wav", joined(loaded.samples), 16000)
    return " ".join(word for said in loaded.references for word in said)


def wer(said, heard):
    return count_errors({"a": said}, {"a": heard}).wer


def test_a_recording_becomes_text_subtitles_and_times(talk, options, loaded):
    outcome = asrlab("transcribe", "in", "-o", "out", *options)
    assert "the bundled GMM" in outcome.err and "Changed" in outcome.out and "WER" not in outcome.out
    lines = Path("out/my talk.txt").read_text().splitlines()
    assert len(lines) == 10 and wer(talk, " ".join(lines)) < 0.2

    starts = GAP + np.cumsum([0, *(GAP + len(own) / 16000 for own in loaded.samples[:-1])])
    cues = list(read_subtitles(Path(), Path("out/my talk.srt").read_text()))
    assert [cue.text for cue in cues] == lines and [cue.start for cue in cues] == pytest.approx(starts + 0.1, abs=0.4)
    rows = [line.split() for line in Path("out/my talk.ctm").read_text().splitlines()]
    assert {tuple(row[:2]) for row in rows} == {("my_talk", "1")} and [row[4] for row in rows] == " ".join(
        lines
    ).split()
    assert float(rows[0][2]) == pytest.approx(cues[0].start, abs=0.01)

    result = Result.read("out/result")
    before, after = (result.transcripts(f"{name}/text") for name in ("unadapted.0", "cv.1"))
    assert result.system("cv.1")["changed_words"] == count_errors(before, after).errors
    asrlab("export", "out/result", "-o", "model")
    assert "no references" in asrlab("compare", "out/result", "out/result", code=2).err
    asrlab("transcribe", "in/my talk.wav", "-o", "out", *options)
    assert not computed(Result.read("out/result"))

    write(Path("out/my talk.txt"), "my corrections")
    assert "my talk.txt" in asrlab("transcribe", "in", "-o", "out", *options, code=2).err
    assert Path("out/my talk.txt").read_text() == "my corrections"


def test_a_whole_recordings_reference_is_scored_whole_beside_speech_without_one(talk, options, loaded, monkeypatch):
    monkeypatch.setattr(cutting, "PART_SECONDS", 20)
    write(Path("in/my talk.txt"), talk)
    soundfile.write("in/other.wav", loaded.samples[0] / 32768, 16000)
    chosen = ["corpus.path=in", "corpus.max_seconds=10", "corpus.speaker_by=file", "adapt.schemes=[cv]"]
    result = run("out", "recipe=speaker_adaptation", *options, *chosen, "tracking.enabled=true")
    last = result.systems[-1]
    heard = result.transcripts(last["hypotheses"])
    assert list(heard) == ["my_talk", "other"] and list(last["speakers"]) == ["my_talk"]
    assert last["words"] == len(talk.split()) and last["wer"] == wer(talk, " ".join(heard["my_talk"])) < 0.3
    assert last["models"] == ["my_talk.part1", "my_talk.part2", "other"] and "changed_words" in last
    assert len(result.transcripts("reference/segments")) == 10


def test_a_killed_run_resumes_on_a_cluster(talk, options):
    arguments = ["transcribe", "in", "-o", "out", *options, "workspace=own", "adapt.iterations=1"]
    process = start(*arguments)
    wait_until(lambda: list(Path("own/cache").glob("features/*/stage.json")))
    process.kill()
    process.communicate()
    assert not Path("out/my talk.txt").exists()
    asrlab(*arguments, "executor=dask")
    assert not {"pauses", "features"} & computed(Result.read("out/result"))
    assert wer(talk, Path("out/my talk.txt").read_text()) < 0.2


def test_a_transcript_appears_before_the_next_recording_is_decoded(options, loaded, monkeypatch):
    for name, samples in zip("ab", loaded.samples, strict=False):
        soundfile.write(f"{name}.wav", samples / 32768, 16000)
    run_pass, there = FirstPass.run, []

    def watched(first):
        there.append(sorted(path.name for path in Path("out").glob("*.txt")))
        return run_pass(first)

    monkeypatch.setattr(FirstPass, "run", watched)
    asrlab("transcribe", "a.wav", "b.wav", "-o", "out", *options, "adapt.iterations=0", "tracking.enabled=false")
    assert there[:2] == [[], ["a.txt"]]


def test_a_transcript_is_replaced_only_by_one_of_the_same_recording(options, loaded):
    for day, samples in zip(("monday", "tuesday"), loaded.samples, strict=False):
        Path(day).mkdir()
        soundfile.write(f"{day}/REC001.wav", samples / 32768, 16000)
    arguments = ["-o", "out", *options, "adapt.iterations=0"]
    asrlab("transcribe", "monday", *arguments)
    before = Path("out/REC001.txt").read_text()
    assert "other recordings named REC001" in asrlab("transcribe", "tuesday", *arguments, code=2).err
    assert "reads as text.adapt" in asrlab("transcribe", "monday", *arguments, "--text", "out/REC001.txt", code=2).err
    Path("monday").rename("moved")
    asrlab("transcribe", "moved", *arguments)
    assert Path("out/REC001.txt").read_text() == before
    for suffix in ("srt", "ctm"):
        assert asrlab("score", "out/REC001.txt", f"out/REC001.{suffix}", "--json").json()["wer"] == 0


def test_any_file_name_is_transcribed_and_logged(options, loaded):
    folder = Path(os.fsdecode(b"d\xe9j\xe0 ${x"))
    folder.mkdir()
    for name in (b"caf\xe9", b"-a (1) ${b} 'c'\n%s", b"x" * 251):
        with (folder / os.fsdecode(name + b".wav")).open("wb") as file:
            soundfile.write(file, loaded.samples[0] / 32768, 16000, format="WAV")
    asrlab("transcribe", folder, "-o", "out", *options, "adapt.iterations=1", "tracking.enabled=true")
    assert len({path.read_text() for path in Path("out").glob("*.txt")}) == 1 and Path("out/caf%E9.txt").read_text()
    assert len(list(Path("out").glob("*.srt"))) == 3


def test_each_side_of_a_call_is_a_speaker(options, loaded):
    left, right = joined([loaded.samples[0], 0 * loaded.samples[1]]), joined([0 * loaded.samples[0], loaded.samples[1]])
    soundfile.write("call.flac", np.c_[left, right], 16000)
    asrlab("transcribe", "call.flac", "-o", ".", *options, "adapt.iterations=0")
    first, second = Path("call.txt").read_text().splitlines()
    assert first.startswith("[1] ") and second.startswith("[2] ") and wer(" ".join(loaded.references[1]), second) < 0.5
    assert not read_corpus(".").references, "its own output must not pass for a reference"


def test_silence_and_music_give_empty_transcripts_and_an_empty_file_a_message(options):
    time = np.arange(16000 * 12) / 16000
    notes = 220 * 2 ** (np.random.default_rng(0).integers(12, size=48) / 12)[(4 * time).astype(int)]
    music = sum(np.sin(2 * np.pi * k * notes * time) / k for k in range(1, 6)) * np.exp(-3 * (4 * time % 1))
    for name, samples in {"music": 0.2 * music, "silence": 0 * time, "nothing": time[:0]}.items():
        soundfile.write(f"{name}.wav", samples, 16000)
    assert "no speech was found in 3" in asrlab("transcribe", ".", "-o", "out", *options).err
    assert [path.stat().st_size for path in Path("out").glob("*.[tsc][xrt][tm]")] == [0] * 9
    assert "the file is empty" in asrlab("transcribe", write(Path("e.wav"), ""), "-o", "out", *options, code=2).err


def test_a_word_of_the_text_is_pronounced_and_can_be_corrected(speech, loaded, cmudict):
    word = max((word for said in loaded.references for word in said), key=len)
    others = [own for own in sorted(cmudict.entries)[::12] if own != word]
    lines = [line for line in speech.lexicon.read_text().splitlines() if line.split()[0] != word]
    write(Path("lexicon"), "\n".join([*lines, *(f"{own} {' '.join(cmudict[own][0].phones)}" for own in others)]))
    write(Path("prose"), " ".join(f"{' '.join(said).capitalize()}." for said in loaded.references))
    recipe = [*speech.recipe, "model.lexicon=lexicon", "text.adapt=prose", "text.prose=true", "method=merge"]

    def hears(*more):
        result = run("out", *recipe, "adapt.iterations=0", *more)
        return word in itertools.chain(*result.transcripts("unadapted.0/text").values())

    assert hears() and Path("out/new_pronunciations.txt").read_text().split()[0] == word
    assert not hears(f"model.extra_lexicon={write(Path('mine'), f'{word} ZH OY ZH OY ZH OY')}")
    assert not Path("out/new_pronunciations.txt").exists()
    assert not hears("model.new_words=none")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ([], "whisper-small"),
        (["decoder.language=de", "jobs=1"], "whisper-small"),
        (["decoder=whisper"], "whisper-small"),
        (["decoder=whisper", "decoder.name=openai/whisper-base"], "whisper-base"),
        (["decoder.term_bonus=8", "decoder.nbest=3", "lm.order=2", "text.general=notes.txt"], "whisper-small"),
        (["model.lexicon=words.dic"], "None"),
        (["model.path=facebook/other"], "facebook/other"),
        (["decoder.lm_weight=2"], "whisper-small"),
        (["decoder.beam=9"], "wav2vec2"),
        (["adapt.folds=5", "decoder=kaldi"], "wav2vec2"),
        (["decoder=julius"], "None"),
        (["estimator=mllr"], "None"),
    ],
)
def test_whisper_is_the_default_only_where_no_key_asks_for_another_model(overrides, expected):
    assert expected in str(check_config(compose_recipe(["recipe=transcribe", *overrides])).model_source.path)


def test_without_torch_the_gmm_is_the_default(monkeypatch):
    monkeypatch.setattr(default_model, "has_neural", lambda: False)
    assert "Sphinx" in compose_recipe(["recipe=transcribe"])["model"]["_target_"]


def timed(rows):
    starts = itertools.accumulate(gap + 0.3 for gap, _ in rows)
    return [TimedWord(start, 0.3, "w" * size) for start, (_, size) in zip(starts, rows, strict=True)]


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0.2, 2]), st.integers(1, 20)), min_size=1, max_size=60))
def test_subtitles_keep_every_word_and_fit_the_screen(rows):
    text = srt([Line(timed(rows))])
    cues = list(read_subtitles(Path(), text))
    assert " ".join(cue.text for cue in cues).split() == [word.text for word in timed(rows)]
    assert max(map(len, text.split("\n"))) <= 42 and all(0 < cue.end - cue.start <= 7.001 for cue in cues)
    assert all(one.end <= other.start for one, other in itertools.pairwise(cues))


@needs_ffmpeg
def test_ffmpeg_reads_the_subtitles():
    words = [TimedWord(3599.5, 1, "café"), TimedWord(3600.5, 0.5, "<b>"), TimedWord(3700, 1.25, "42")]
    write(Path("a.srt"), srt([Line(words)]))
    done = subprocess.run(
        ["ffmpeg", "-v", "warning", "-i", "a.srt", "-f", "webvtt", "-"], capture_output=True, text=True
    )
    assert not done.stderr and re.split(r"\n+", done.stdout.strip())[1:] == [
        *("59:59.500 --> 01:00:01.000", "café ‹b>", "01:01:40.000 --> 01:01:41.250", "42")
    ]
