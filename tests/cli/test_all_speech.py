"""Every spoken sentence is transcribed once, in its own language, and only what was said gets times."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from rapidfuzz import fuzz
from samples import SHARED, asrlab, needs_ffmpeg, needs_shared, write

from asrlab import api
from asrlab.audio.read import read_audio

pytestmark = [pytest.mark.slow, needs_shared]
BASE = ["decoder.name=openai/whisper-base"]
GMM = ["model=sphinx", "adapt.iterations=0"]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """The recordings of ../shared/cases/speech. Some are synthesised."""
    root = tmp_path_factory.mktemp("shared")
    (root / "data").symlink_to(SHARED)
    (folder := root / "cases/speech").mkdir(parents=True)
    subprocess.run(["sh", SHARED.parent / "cases/speech/make.sh"], cwd=folder, check=True, capture_output=True)
    return folder


def transcribed(*arguments):
    asrlab("transcribe", *arguments, "-o", "out", "jobs=0")
    return {path.stem: " ".join(path.read_text().split()) for path in Path("out").glob("*.txt")}


def plain(text):
    return " ".join(api.Normaliser(numbers="spoken")(text))


@pytest.mark.parametrize("seed", [11, 12])
def test_each_of_several_speakers_joined_utterances_is_there_once(seed):
    random, corpus = np.random.default_rng(seed), api.read_corpus(SHARED / "librispeech/tune")
    short = [u for u in corpus.utterances if 2 < u.seconds < 6 and len(corpus.references[u.id].split()) > 5]
    chosen = [short[i] for i in random.choice(len(short), 9, replace=False)]
    pauses = [np.zeros(int(16000 * random.choice([0.1, 0.2, 0.3, 0.6, 2]))) for _ in chosen]
    parts = [part for u, pause in zip(chosen, pauses, strict=True) for part in (read_audio(u.audio, 16000), pause)]
    soundfile.write("joined.wav", np.concatenate(parts) / 32768, 16000)
    text = plain(transcribed("joined.wav", *BASE)["joined"])
    assert len({u.speaker for u in chosen}) > 2
    for said in (plain(corpus.references[u.id]) for u in chosen):
        found = fuzz.partial_ratio_alignment(said, text)
        rest = f"{text[: found.dest_start]} {text[found.dest_end :]}"
        assert found.score > 80 > fuzz.partial_ratio(said, rest), (said, text)


@needs_ffmpeg
def test_nothing_is_skipped_invented_or_translated(cases):
    names = ["talk", "doors", "switch", "intro", "buzz", "inbox/japanese"]
    texts = transcribed(*(cases / f"{name}.wav" for name in names), *BASE)
    assert all(word in texts["talk"].lower() for word in ("decision", "manager", "people", "money"))
    assert texts["doors"].lower().count("stand clear") == 5
    assert "天気" in texts["switch"] and "miracles" in texts["switch"] and "Today" not in texts["switch"]
    assert not re.search("[A-Za-z]", texts["japanese"])
    assert texts["intro"].lower().startswith("and at that")
    assert len(json.loads(Path("out/buzz.json").read_text())["segments"]) == 1


@needs_ffmpeg
def test_terms_are_found_without_spaces_and_join_no_separate_words(cases):
    terms = write(Path("terms.txt"), "天気\nOpen AI\n1Password\nC++\nC#\n")
    texts = transcribed(*(cases / f"{name}.wav" for name in ("kyou", "costs", "firm")), "--terms", terms, *BASE)
    assert "天気" in texts["kyou"] and len(Path("out/kyou.ctm").read_text().splitlines()) > 2
    assert "Open AI" not in texts["costs"] and "1Password" not in texts["costs"]
    assert "C++ and C#" in texts["firm"]


@needs_ffmpeg
def test_text_for_another_language_makes_its_own_lm(cases):
    text = write(Path("text.txt"), "今日はいい天気だ。\nりんご三個ください。\n" * 20)
    assert "天気" in transcribed(cases / "kyou.wav", "--text", text, *BASE)["kyou"]
    assert max(path.stat().st_size for path in Path("workspace").rglob("lm.npz")) < 10_000  # the English one is large


def test_a_long_list_of_unspoken_terms_adds_no_errors(loaded, cmudict):
    said = {word for words in loaded.references for word in words}
    rare = sorted(word.title() for word in cmudict.entries if word.isalpha() and len(word) > 5 and word not in said)
    terms = write(Path("terms.txt"), "\n".join(np.random.default_rng(0).choice(rare, 5000, replace=False)))
    soundfile.write("talk.wav", np.concatenate([np.pad(part, 4000) for part in loaded.samples]) / 32768, 16000)
    reference = {"talk": [word for words in loaded.references for word in words]}
    errors = []
    for more in ([], ["--terms", terms]):
        shutil.rmtree("out", ignore_errors=True)
        heard = plain(transcribed("talk.wav", *BASE, *more)["talk"]).split()
        errors.append(api.count_errors(reference, {"talk": heard}).wer)
    assert errors[1] <= errors[0] < 0.3


def aligned(cases, name, *options):
    asrlab("align", cases / f"{name}.wav", cases / f"{name}.txt", "-o", name, "jobs=0", *options)
    segments = json.loads(Path(name, f"{name}.json").read_text())["segments"]
    with Path(name, f"{name}.mismatches.csv").open(encoding="utf-8-sig") as file:
        mismatches = " ".join(cell for row in list(csv.reader(file))[1:] for cell in row).lower()
    return {word["word"]: word["start"] for segment in segments for word in segment["words"]}, mismatches


@needs_ffmpeg
def test_align_times_only_what_was_said(cases):
    general = f"text.general={cases / 'other.txt'}"
    starts, mismatches = aligned(cases, "parts", general)
    assert not {"Introduction", "Part", "Two", "Summary"} & starts.keys()
    assert all(heading in mismatches for heading in ("introduction", "part two", "summary"))
    starts, mismatches = aligned(cases, "aside", general)
    assert "thank you" in mismatches and "Thank" not in starts and starts["The"] > 5
    starts, mismatches = aligned(cases, "signs", general)
    assert {"25°C", "km/h", "C++", "C#"} <= starts.keys() and not mismatches
    assert aligned(cases, "roman", general)[0]["Roman"] == pytest.approx(2.3, abs=0.25)


@needs_ffmpeg
def test_a_script_without_spaces_is_aligned_in_small_units(cases):
    starts, _ = aligned(cases, "two", "decoder=whisper")
    assert len(starts) > 4 and "".join(starts).startswith("今日")


@needs_ffmpeg
def test_a_correction_is_known_by_its_words_and_a_recording_by_its_contents(cases):
    shutil.copytree(cases / "job", "job")
    asrlab("transcribe", "job/calls", "-o", "job/monday", *GMM, f"text.general={cases / 'general.txt'}", "jobs=0")
    for path in Path("job/monday").glob("*.txt"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.raises(api.InputError, match="unchanged"):
        api.read_corpus("job/monday")
    subtitles = Path("job/monday/bob-rec.srt").read_text() + "\n9\n00:00:03,800 --> 00:00:03,800\nzebra\n"
    write(Path("job/monday/bob-rec.en.srt"), subtitles)
    write(Path("job/monday/ann-rec.txt"), "Corrected by Ann.")
    shutil.move("job", "moved")
    corpus = api.read_corpus("moved/monday")
    assert {Path(u.audio.source).parent.name for u in corpus.utterances} == {"ann", "bob"}
    assert all(word in " ".join(corpus.references.values()) for word in ("zebra", "Corrected"))
