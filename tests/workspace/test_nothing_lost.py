"""What took time to make outlives other runs, kills and cleaning, and one bad item costs no other."""

import fcntl
import random
import shutil
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import asrlab, finish, hypotheses, run, start, wait_until, write

from asrlab import api
from asrlab.results.stored import Result
from asrlab.workspace import ledger
from asrlab.workspace.ledger import OwnedFolder, finish_replacing

pytestmark = pytest.mark.slow


@pytest.fixture
def calls(speech):
    """Three recordings in calls/, and the keys that transcribe them quickly."""
    Path("calls").mkdir()
    for name, row in zip("abc", speech.manifest.read_text().splitlines()[1:], strict=False):
        shutil.copyfile(row.split("\t")[1], f"calls/{name}.wav")
    return ["model=sphinx", *speech.inputs[1:], "adapt.iterations=0", "jobs=1", f"workspace={speech.workspace}"]


def test_a_second_run_into_the_same_folder_keeps_the_first(toy):
    first = run("out", *toy.recipe, "tracking.enabled=true", "name=first")
    learnt = Path("out/models/cv/s0.npz").read_bytes()
    second = run("out", *toy.recipe, "adapt.iterations=0")
    assert [system["name"] for system in second.systems] == ["unadapted"]
    assert Result.read(f"out/earlier/{first.record.id}").is_finished()
    asrlab("save", "first", "--speaker", "s0", "--system", "cv", "-o", "saved")
    assert Path("saved/parameters.npz").read_bytes() == learnt
    run("out", *toy.recipe, "adapt.iterations=0")
    assert len(list(Path("out/earlier").iterdir())) == 1


def test_aligning_or_transcribing_again_keeps_what_was_learnt(calls, speech):
    rows = speech.manifest.read_text().splitlines()
    write(Path("train.tsv"), "\n".join([rows[0], *rows[4:]]))
    asrlab("transcribe", "calls/a.wav", "-o", "out", "--learn-from", "train.tsv", *calls)
    learnt = Path("out/result/models/supervised/a.npz").read_bytes()
    write(Path("b.txt"), rows[2].split("\t")[3])
    asrlab("align", "calls/b.wav", "b.txt", "-o", "out", *(key for key in calls if "adapt" not in key))
    asrlab("transcribe", "calls/c.wav", "-o", "out", *calls)
    asrlab("save", "out", "-o", "saved")
    assert Path("saved/parameters.npz").read_bytes() == learnt


def test_cleaning_spares_the_recogniser_of_a_folder_that_was_renamed(toy):
    run("monday", *toy.recipe, f"text.general={toy.text}", f"text.adapt={toy.text}", "adapt.iterations=0")
    Path("monday").rename("week1")
    asrlab("workspace", "clean")
    assert not list(Path("workspace/cache").glob("features/*"))
    asrlab("save", "week1", "-o", "saved")


@pytest.mark.parametrize("damaged", ["workspace/cache/graph/*/[!s]*", "out/models/cv_map/s0.npz"])
def test_save_names_a_file_that_no_longer_has_its_hash(damaged, toy):
    run("out", *toy.recipe, f"text.general={toy.text}")
    path = min(Path().glob(damaged))
    path.write_bytes(path.read_bytes()[:-9])
    assert "damaged" in asrlab("save", "out", "--speaker", "s0", "-o", "saved", code=2).err
    assert not Path("saved").exists()


@pytest.mark.parametrize("linked", ["exp", "model"])
def test_a_kaldi_model_behind_a_link_is_read_and_saved(linked, toy):
    shutil.copytree(toy.system.parent.parent, "recipe")
    if linked == "exp":
        Path("recipe/exp").rename("disk")
        Path("recipe/exp").symlink_to(Path("disk").absolute())
    else:
        Path("model").symlink_to("recipe/exp/mono")
    path = "recipe/exp/mono" if linked == "exp" else "model"
    result = run("out", *toy.recipe, f"model.path={path}", "adapt.iterations=0")
    asrlab("save", "out", "-o", "saved")
    again = run(
        "again", "recipe=speaker_adaptation", f"corpus.path={toy.data}", "recogniser=saved", "adapt.iterations=0"
    )
    assert hypotheses(again) == hypotheses(result)


def test_an_edited_lm_is_not_overwritten(toy):
    for _ in range(2):
        asrlab("lm", "train", toy.text, "-o", "lm.arpa")
    edited = write(Path("lm.arpa"), Path("lm.arpa").read_text().replace("\tb", "\tB")).read_text()
    assert "edited" in asrlab("lm", "train", toy.text, "-o", "lm.arpa", code=2).err
    assert Path("lm.arpa").read_text() == edited


@pytest.mark.parametrize("moves", range(3))
def test_an_output_is_the_old_one_or_the_whole_new_one_wherever_its_writer_dies(moves, monkeypatch):
    folder, replace = OwnedFolder(Path("out"), "kind"), Path.replace
    folder.publish({name: write(Path("old"), "old") for name in ("a", "gone", "last")}, "-o", "last")
    done = []

    def dying(path, target):
        if ledger._STAGING_PREFIX not in str(target):
            if len(done) == moves:
                raise KeyboardInterrupt
            done.append(path)
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        folder.publish({name: write(Path("new"), "new") for name in ("a", "b", "last")}, "-o", "last")
    finish_replacing(Path("out"))
    files = {path.name: path.read_text() for path in Path("out").iterdir() if path.name != ledger.LEDGER_FILE}
    assert files == dict.fromkeys(("a", "b", "last"), "new")


def damaged_flac(path):
    samples = np.random.default_rng(0).normal(0, 0.1, 64000)
    soundfile.write(path, samples, 16000)
    data = bytearray(Path(path).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 4096] = bytes(4096)
    Path(path).write_bytes(data)


def test_bad_recordings_cost_only_their_own_transcripts(calls):
    damaged_flac("calls/damaged.flac")
    soundfile.write("calls/nan.wav", np.full(16000, np.nan), 16000, "FLOAT")
    write(Path("calls/empty.mp3"), "")
    said = asrlab("transcribe", "calls", "-o", "out", *calls, code=1).err
    assert sorted(path.name for path in Path("out").glob("*.txt")) == ["a.txt", "b.txt", "c.txt"]
    assert [
        name for name in ("damaged.flac", "empty.mp3", "nan.wav") if name not in said.rpartition("asrlab:")[2]
    ] == []
    assert "damaged.flac is damaged" in asrlab("corpus", "check", "calls", code=2).err


def test_a_batch_runs_again_with_more_in_it_and_leaves_corrections(calls):
    Path("calls/c.wav").rename("c.wav")
    asrlab("transcribe", "calls", "-o", "out", *calls)
    write(Path("out/a.txt"), "My correction.")
    Path("c.wav").rename("calls/c.wav")
    assert "corrected them: a.txt" in asrlab("transcribe", "calls", "-o", "out", *calls).out
    assert Path("out/a.txt").read_text() == "My correction."
    assert Path("out/c.txt").read_text().strip()


def test_transcripts_are_written_although_logging_fails(calls, monkeypatch):
    monkeypatch.setattr("asrlab.tracking.mlflow.Store.log_files", lambda *_: (_ for _ in ()).throw(api.RunError("no.")))
    asrlab("transcribe", "calls", "-o", "out", *calls, "workspace=workspace", "tracking.enabled=true", code=1)
    assert len(list(Path("out").glob("*.txt"))) == 3


def test_two_commands_on_one_folder_both_leave_their_transcript(calls):
    for process in [start("transcribe", f"calls/{name}.wav", "-o", "out", *calls) for name in "ab"]:
        finish(process)
    assert sorted(path.name for path in Path("out").glob("*.txt")) == ["a.txt", "b.txt"]


def test_ctrl_c_ends_a_wait_for_another_runs_stage(toy):
    command = [*toy.recipe, "adapt.iterations=0", "tracking.enabled=false"]
    run("out", *command)
    stage = min(Path("workspace/cache/decode").iterdir())
    shutil.rmtree(stage)
    with Path(f"workspace/locks/{stage.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        process = start("run", *command)
        wait_until(lambda: any(Path("workspace/tmp").glob("*/result/reference")))
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in finish(process, 130).err


def test_ctrl_c_ends_a_wait_for_a_frozen_server(toy):
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        uri = f"http://127.0.0.1:{frozen.getsockname()[1]}"
        process = start("run", "-m", *toy.recipe, "seed=0,1", f"tracking.uri={uri}")
        with frozen.accept()[0]:
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.txt")}


def test_kills_at_random_moments_lose_nothing_that_was_finished(toy, calls):
    quiet = [*toy.recipe, "tracking.enabled=false", "adapt.schemes=[cv]"]
    asrlab("run", *quiet, "out=result")
    asrlab("run", "-m", *quiet, "decoder.beam=11,12", "out=sweep")
    asrlab("save", "result", "--speaker", "s0", "-o", "saved")
    asrlab("transcribe", "calls/a.wav", "-o", "texts", *calls)
    first, points, transcript = Result.read("result"), list(Path("sweep").glob("*/result.json")), contents("texts")
    parameters = [Path(f"result/models/cv/{speaker}.npz").read_bytes() for speaker in ("s0", "s1")]
    commands = {
        "saved": ["save", "result", "--speaker", "s1", "-o", "saved"],
        "result": ["run", *quiet, "adapt.iterations=0", "out=result"],
        "sweep": ["run", "-m", *quiet, "decoder.beam=11,12,13", "out=sweep"],
        "texts": ["transcribe", "calls", "-o", "texts", *calls],
    }
    dice = random.Random(0)
    for folder, command in commands.items():
        for _ in range(3):
            left, process = set(Path(folder).glob(".asrlab-new-*")), start(*command)
            while process.poll() is None and not set(Path(folder).glob(".asrlab-new-*")) - left:
                time.sleep(0.001)
            time.sleep(dice.choice([0.01, 0.1, 1]) * dice.random())
            process.kill()
            process.communicate()
            api.load_recogniser("saved")
            assert Path("saved/parameters.npz").read_bytes() in parameters
            kept = [Result.read(path) for path in (Path("result"), *Path("result").glob("earlier/*/result.json"))]
            assert any(result.record.id == first.record.id and result.is_finished() for result in kept)
            assert all(Result.read(path).is_finished() for path in points)
            assert contents("texts").items() >= transcript.items()
        asrlab(*command)
        assert not list(Path(folder).rglob(".asrlab-new-*"))


def test_an_lm_that_was_moved_and_may_have_been_edited_is_set_aside(toy):
    asrlab("lm", "train", toy.text, "-o", "first/lm.arpa")
    moved = Path("first/lm.arpa").rename("lm.arpa").read_text()
    asrlab("lm", "train", toy.text, "-o", "lm.arpa", "--order", "2")
    assert [path.read_text() for path in Path().glob("earlier-*-lm.arpa")] == [moved]
