"""Saving a recogniser, learning from corrections, terms and alignment, on real speech and with each kind of model."""

import base64
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import requests
import soundfile
from networks import TINY_WHISPER, write_checkpoint
from samples import asrlab, computed, free_port, hypotheses, is_listening, run, timed_words, wait_until, write

from asrlab import api
from asrlab.corpus.reading import read_corpus
from asrlab.models import hub
from asrlab.pipeline.supervise import learning
from asrlab.results.stored import Result

pytestmark = pytest.mark.slow
PAUSE = 1.0


def write_talk(path, parts):
    """Join utterances, and return the second at which each starts."""
    Path(path).parent.mkdir(exist_ok=True)
    padded = [np.concatenate([np.zeros(int(16000 * PAUSE)), samples]) for samples in parts]
    soundfile.write(path, np.concatenate(padded) / 32768, 16000)
    return np.cumsum([0, *map(len, padded)])[:-1] / 16000 + PAUSE


def prose(references):
    return "".join(f"{' '.join(words).capitalize()}.\n" for words in references)


@pytest.fixture
def gmm(speech):
    inputs = [f"text.general={speech.text}", f"model.lexicon={speech.lexicon}"]
    return [*inputs, "lm.order=2", f"workspace={speech.workspace}", "jobs=1"]


@pytest.fixture
def halves(speech):
    header, *rows = speech.manifest.read_text().splitlines(keepends=True)
    write(Path("train.tsv"), "".join([header, *rows[:6]]))
    write(Path("test.tsv"), "".join([header, *rows[6:]]))
    return ["recipe=speaker_adaptation", "corpus.path=test.tsv", "corpus.train=train.tsv", "adapt.iterations=0"]


@pytest.fixture(params=["gmm", "ctc", "whisper"])
def model(request, gmm, speech):
    if request.param == "gmm":
        return gmm
    common = [f"workspace={speech.workspace}", "jobs=1", f"text.general={speech.text}", "estimator.lengths=[0.02]"]
    return [
        *common,
        *(["model=ctc"] if request.param == "ctc" else ["decoder=whisper", f"decoder.name={TINY_WHISPER}"]),
    ]


def test_a_supervised_recogniser_is_saved_moved_and_gives_the_words_of_its_run(model, halves, monkeypatch):
    monkeypatch.setattr(learning, "_ITERATIONS", 1)
    monkeypatch.setattr(learning, "_MOST_STEPS", 1)
    write(Path("terms"), "Pound Key\nNarberth\n")
    result = run("out", *halves, *model, "text.terms=terms", "corpus.speakers=[a]")
    supervised, notes = result.system("supervised"), " ".join(result.data["notes"])
    assert supervised["wer"] <= result.system("unadapted")["wer"]
    assert timed_words(result, "supervised") != timed_words(result, "unadapted")
    assert "the test speakers include 1 of its speakers: a" in notes
    assert supervised["comparisons"][0]["against"] == "unadapted" and supervised["terms_found"]["Narberth"] == 0
    saving = asrlab("save", "out", "-o", "first")
    assert "Saved the system supervised" in saving.out and "warning" not in saving.err
    shutil.move("first", "moved")
    card = Path("moved/README.md").read_text()
    assert "train.tsv" in card and str(Path.cwd()) not in card + Path("moved/recogniser.json").read_text()
    assert Path("moved/parameters.npz").stat().st_size > 1e5 and not list(Path("moved").rglob("*.safetensors"))
    for name in ("terms", "train.tsv"):
        Path(name).unlink()

    words, recogniser = hypotheses(result)["supervised", 0], api.load_recogniser("moved")
    for utterance in read_corpus("test.tsv").by_speaker()["a"]:
        assert api.Normaliser()(recogniser.transcribe(utterance.audio.source).text) == words[utterance.id]
    options = ["recipe=speaker_adaptation", "recogniser=moved", "corpus.path=test.tsv", "corpus.speakers=[a]", "jobs=1"]
    again = run("again", *options, "adapt.iterations=0")
    assert hypotheses(again)["unadapted", 0] == words and not {"graph", "lm", "space"} & computed(again)
    assert not any("does not use" in note for note in again.data["notes"])


def test_schemes_go_on_from_the_supervised_model_and_no_test_reference_has_a_say(halves, gmm):
    options = [*halves, *gmm, "adapt.iterations=1", "adapt.schemes=[cv]", "adapt.folds=2"]
    result = run("out", *options)
    assert [system["name"] for system in result.systems] == ["unadapted", "supervised", "cv"]
    assert result.system("cv")["comparisons"][0]["against"] == "supervised"
    names = ("supervised/a", "supervised/b", "supervised/.pooled", "cv/a")
    assert len({Path(f"out/models/{name}.npz").read_bytes() for name in names}) == 4
    header, *rows = Path("test.tsv").read_text().splitlines()
    write(Path("test.tsv"), "\n".join([header, *(row.rpartition("\t")[0] + "\tzero" for row in rows)]))
    assert hypotheses(run("scrambled", *options)) == hypotheses(result)
    assert "which speaker's parameters" in asrlab("save", "out", "-o", "saved", code=2).err
    assert "all speakers together" in asrlab("save", "out", "--system", "supervised", "-o", "saved").out
    assert "speaker b" in asrlab("save", "out", "--speaker", "b", "-o", "saved").out
    assert Path("saved/parameters.npz").read_bytes() == Path("out/models/cv/b.npz").read_bytes()


def test_speech_that_is_tested_is_not_learnt_from(halves, gmm, loaded):
    options = ["run", *halves, *gmm, "tracking.enabled=false"]
    assert "also has 4 of its utterances" in asrlab(*options, "corpus.train=test.tsv", code=2).err
    soundfile.write("copy.flac", 0.7 * loaded.samples[7] / 32768, 16000)
    write(Path("copy.txt"), " ".join(loaded.references[7]))
    assert "also has 1 of its utterances" in asrlab(*options, "corpus.train=copy.flac", code=2).err
    write(Path("copy.txt"), " ")
    assert "has no transcripts" in asrlab(*options, "corpus.train=copy.flac", code=2).err


@pytest.mark.parametrize("suffix", ["txt", "srt"])
def test_transcribe_correct_learn_and_transcribe_again(suffix, gmm, loaded):
    write_talk("monday/talk.wav", loaded.samples[:7])
    write_talk("tuesday/talk.wav", loaded.samples[7:])
    asrlab("transcribe", "monday", "-o", "first", *gmm, "adapt.iterations=0")
    command = ["transcribe", "tuesday", "-o", "second", "--learn-from", "first", *gmm, "adapt.iterations=0"]
    assert "Correct some" in asrlab(*command, code=2).err
    corrected = prose([*loaded.references[:3], *loaded.references[4:7]])  # one sentence is left out
    write(
        Path(f"first/talk.{suffix}"), corrected if suffix == "txt" else f"1\n00:00:02,000 --> 00:00:03,000\n{corrected}"
    )
    assert "1 stretch did not match" in asrlab(*command).err
    assert [system["name"] for system in Result.read("second/result").systems] == ["supervised"]
    asrlab("save", "second", "-o", "mine")
    asrlab("export", "second", "-o", "exported")
    assert "in one pass" in asrlab("transcribe", "tuesday", "-o", "third", "--recogniser", "mine", "jobs=1").err
    text = Path("second/talk.txt").read_text()
    assert (
        Path("third/talk.txt").read_text() == text
        and api.count_errors({0: prose(loaded.references[7:])}, {0: text}).wer < 0.2
    )
    samples, rate = soundfile.read("tuesday/talk.wav", dtype="int16")
    transcript = api.load_recogniser("mine").transcribe(np.column_stack([samples, samples]), rate)
    assert [segment.text for segment in transcript.segments] == text.splitlines()
    if suffix == "txt":
        assert api.transcribe("tuesday/talk.wav", "recogniser=mine", "jobs=1").segments == transcript.segments
        write(Path("terms"), "the ConFerence")
        asrlab(
            "transcribe",
            "tuesday",
            "-o",
            "third",
            "--recogniser",
            "mine",
            "--terms",
            "terms",
            "--text",
            "first/talk.txt",
            "adapt.iterations=1",
        )
        assert "the ConFerence" in Path("third/talk.txt").read_text()
        assert "started from" in asrlab("save", "third", "-o", "mine", code=2).err
        asrlab("save", "third", "-o", "next")
        assert "the ConFerence" in api.load_recogniser("next").transcribe("tuesday/talk.wav").text


def test_alignment_survives_missing_and_extra_sentences(model, loaded):
    starts, references = write_talk("talk.wav", loaded.samples[:6]), loaded.references
    extra = ("seventeen", "purple", "zebras", "jumped", "through", "a", "window", "yesterday")
    write(Path("words.txt"), prose([*references[:2], extra, *references[2:4], references[5]]))
    options = [option for option in model if not option.startswith(("estimator", "text.general", "model.lexicon"))]
    assert "2 stretches did not match" in asrlab("align", "talk.wav", "words.txt", "-o", "out", *options).err
    segments = json.loads(Path("out/talk.json").read_text())["segments"]
    kept = [0, 1, 2, 3, 5]
    assert [segment["text"] for segment in segments] == prose(references[i] for i in kept).splitlines()
    assert [segment["start"] for segment in segments] == pytest.approx(starts[kept], abs=0.45)
    first, second = csv.DictReader(Path("out/talk.mismatches.csv").read_text().splitlines())
    assert (first["transcript"], first["recognised"]) == (prose([extra]).strip(), "")
    assert second["transcript"] == "" and float(second["start"]) == pytest.approx(starts[4], abs=0.6)
    assert segments[0]["text"] in Path("out/talk.srt").read_text() and not Path("out/talk.txt").exists()


def test_a_transcript_of_something_else_is_refused(loaded, speech):
    write_talk("talk.wav", loaded.samples[:2])
    write(Path("words.txt"), "Seventeen purple zebras jumped through a window yesterday.")
    options = ["-o", "out", f"workspace={speech.workspace}", "jobs=1"]
    assert "matches no part" in asrlab("align", "talk.wav", "words.txt", *options, code=2).err
    assert "Give the audio first" in asrlab("align", "words.txt", "talk.wav", *options, code=2).err


def test_a_kaldi_system_is_saved_with_its_graph_and_logged_as_a_model(toy, loaded):
    shutil.copytree(toy.system.parent.parent, "mine")
    options = [*toy.recipe, "model.path=mine/exp/mono", "adapt.schemes=[batch]", "adapt.fast=false"]
    assert "adapt.pool=true" in asrlab("run", *options, "tracking.log_model=true", code=2).err
    result = run("out", *options, "corpus.speakers=[s0]", "tracking.enabled=true", "tracking.log_model=true")
    asrlab("save", result.data["mlflow_run_id"], "-o", "saved")

    import mlflow

    mlflow.set_tracking_uri(f"sqlite:///{Path('workspace/mlflow.db').absolute()}")
    try:
        version = mlflow.register_model(f"runs:/{result.data['mlflow_run_id']}/recogniser", "toy").version
        logged = mlflow.pyfunc.load_model(f"models:/toy/{version}")
    finally:
        mlflow.set_tracking_uri(None)
    write_talk("talk.wav", loaded.samples[:1])
    assert logged.predict(["talk.wav"]) == [api.load_recogniser("saved").transcribe("talk.wav").text]
    assert not list(Path("workspace/artifacts").rglob("*.pkl"))
    for name in ("mine", "workspace/cache"):
        shutil.rmtree(name)
    again = run(
        "again",
        "recipe=speaker_adaptation",
        "recogniser=saved",
        f"corpus.path={toy.data}",
        "corpus.speakers=[s0]",
        "adapt.iterations=0",
    )
    assert hypotheses(again)["unadapted", 0] == hypotheses(result)["batch", 2]


def test_a_checkpoint_in_a_folder_is_copied(halves, gmm):
    write_checkpoint(Path("tiny").absolute())
    run("out", *halves, "corpus.train=null", "model=ctc", "model.path=tiny", gmm[0], *gmm[2:])
    asrlab("save", "out", "-o", "saved")
    shutil.rmtree("tiny")
    assert api.load_recogniser("saved").transcribe(np.zeros(16000)).segments == []


def test_a_damaged_or_newer_folder_gets_one_message(toy):
    run("out", *toy.recipe, "adapt.schemes=[batch]", "corpus.speakers=[s0]")
    asrlab("save", "out", "-o", "good")

    def refusal(change):
        shutil.rmtree("bad", ignore_errors=True)
        change(Path(shutil.copytree("good", "bad")))
        with pytest.raises(api.InputError):
            api.load_recogniser("bad")
        message = asrlab("transcribe", "any.wav", "-o", "text", "--recogniser", "bad", code=2).err
        assert message.count("\n") == 1
        return message

    def edit(old, new):
        return lambda folder: write(
            folder / "recogniser.json", (folder / "recogniser.json").read_text().replace(old, new)
        )

    for name in json.loads(Path("good/recogniser.json").read_text())["files"]:
        assert f"{name}: is missing" in refusal(lambda folder, name=name: (folder / name).unlink())
        assert f"{name}: is damaged" in refusal(lambda folder, name=name: write(folder / name, "\1"))
    assert "later asrlab" in refusal(edit('"format": 1', '"format": 2'))
    assert all("is damaged" in refusal(edit(*pair)) for pair in [("{", "["), ('"warp": 1.0', '"warp": 2.0')])
    assert "no recogniser" in refusal(lambda folder: (folder / "recogniser.json").unlink())
    assert "brings its own model" in asrlab("run", *toy.recipe, "recogniser=good", code=2).err
    write(Path("good/README.md"), "my notes")
    assert "README.md" in asrlab("save", "out", "-o", "good", code=2).err


def test_a_copied_checkpoint_needs_no_hub(speech, monkeypatch):
    options = ["decoder=whisper", f"decoder.name={TINY_WHISPER}", f"workspace={speech.workspace}", "jobs=1"]
    audio = read_corpus(speech.manifest).utterances[0].audio.source
    asrlab("transcribe", audio, "-o", "out", *options)
    asrlab("save", "out", "--copy-model", "-o", "first")
    shutil.move("first", "moved")
    monkeypatch.setattr(hub, "_download", lambda *_: pytest.fail("the hub was asked"))
    assert (
        api.load_recogniser("moved").transcribe(audio).text.split()
        == Path("out", f"{Path(audio).stem}.txt").read_text().split()
    )


def test_a_logged_recogniser_is_served(speech, loaded):
    write_talk("talk.wav", loaded.samples[:1])
    options = [*speech.inputs[1:], "model=sphinx", "adapt.iterations=0", "tracking.enabled=true"]
    asrlab("transcribe", "talk.wav", "-o", "out", *options, "tracking.log_model=true")
    said, (model,) = Path("out/talk.txt").read_text().strip(), Path("workspace/artifacts").rglob("MLmodel")
    assert "numba" in model.with_name("requirements.txt").read_text()
    port, path, samples = free_port(), str(Path("talk.wav").absolute()), soundfile.read("talk.wav")[0]
    command = ["mlflow", "models", "serve", "-m", model.parent, "--env-manager", "local", "-h", "127.0.0.1", "-p", port]
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    server = subprocess.Popen(list(map(str, command)), env=environment, start_new_session=True)

    def ask(**request):
        return requests.post(f"http://127.0.0.1:{port}/invocations", json=request, timeout=120).json()

    try:
        wait_until(lambda: is_listening(port))
        encoded = base64.b64encode(Path(path).read_bytes()).decode()
        for request in (
            {"inputs": [path]},
            {"inputs": {"audio": [path]}},
            {"instances": [{"audio": path}]},
            {"dataframe_records": [{"audio": encoded}]},
            {"inputs": np.column_stack([samples, samples]).tolist()},
            {"inputs": np.repeat(samples, 2).tolist(), "params": {"sample_rate": 32000}},
        ):
            assert ask(**request) == {"predictions": [said]}, str(request)[:50]
        assert ask(inputs=[encoded, path]) == {"predictions": [said, said]}
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
    assert api._load_pyfunc(str(model.parent / "data/recogniser")).predict([Path(path).read_bytes()]) == [said]
