"""Programs and stored files of each release keep working. The release itself, from git history, writes the files."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pytest
import soundfile
from chain_systems import needs_kaldi, toy_network
from networks import write_checkpoint
from samples import ROOT, asrlab, hypotheses, logged_runs, run, sentences, tone, write, write_sentences
from sung import write_sung_corpus
from toy_models import write_toy

from asrlab import api
from asrlab.models.ctc.source import CtcSource
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.results.stored import Result

pytestmark = pytest.mark.slow
RELEASES = {"0.1.0": "beec4a0", "0.2.0": "ecf11cc", "0.3.0": "5a2af2d"}
LM = ["recipe=lm_adaptation", "text.general=general.txt", "text.adapt=adapt.txt", "text.test=test.txt", "method=merge"]
SWEEP = ["run", "-m", *LM, "lm.order=1,2"]
CMLLR = ["adapt.schemes=[batch]", "estimator=cmllr"]
NETWORK = [
    *("recipe=speaker_adaptation", "model=ctc", "corpus.path=tones.tsv", "text.general=general.txt"),
    *("adapt.schemes=[batch]", "tracking.enabled=false", "jobs=1"),
]
LOGGED = ["tracking.enabled=true", "tracking.log_model=true"]
AUDIO = "talk.wav"
WRITER = """
import gc, json, sys, asrlab
gc.set_threshold(100_000)
from asrlab.cli.main import run_command
assert asrlab.__version__ == sys.argv[2]
sys.exit(any([run_command(command) for command in json.loads(sys.argv[1])]))
"""


def gmm(speech):
    return [f"text.general={speech.text}", f"model.lexicon={speech.lexicon}", "lm.order=2", "jobs=1"]


def write_with(release, version, folder, commands):
    command = [sys.executable, "-c", WRITER, json.dumps(commands), version]
    subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(release)}, check=True)


@pytest.fixture(scope="module", params=RELEASES)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def release(version, tmp_path_factory):
    """The release's source tree."""
    command = ["git", "-C", ROOT, "archive", RELEASES[version]]
    archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if archive is None or archive.returncode:
        pytest.skip(f"release {version} is not in this checkout's git history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                write(folder / member.name, files.extractfile(member).read())
    return folder


@pytest.fixture(scope="module")
def written(version, release, speech, loaded, tmp_path_factory):
    """A user's folder as the release leaves it, and a copy to restore it from."""
    folder = tmp_path_factory.mktemp("user")
    toy = write_toy(folder / "toy")
    for seed, role in enumerate(("general", "adapt", "test")):
        write_sentences(folder / f"{role}.txt", sentences(80, seed))
    write(folder / "pairs.tsv", "show flights from boston\t( flight boston )\nshow fares\t( fare )\n")
    commands = [
        ["run", *toy.recipe, "jobs=1", "out=speech", "name=old"],
        ["run", *toy.recipe, *CMLLR, "jobs=1", "out=unlogged", "tracking.enabled=false"],
        ["run", "recipe=understanding", "pairs.train=pairs.tsv", "pairs.test=pairs.tsv", "out=meanings"],
        SWEEP,
        ["export", "speech", "--speaker", "s0", "-o", "exported"],
        ["report", "speech", "-o", "report.html"],
        ["lm", "train", "general.txt", "-o", "general.arpa"],
    ]
    if version != "0.1.0":
        write_checkpoint(folder / "tiny")
        write(folder / "tones.tsv", "audio\tspeaker\n" + "".join(f"{i}.wav\tann\n" for i in range(4)))
        for i in range(4):
            tone(folder / f"{i}.wav", 0.6 + i / 5)
        commands += [
            ["lm", "pack", "general.arpa", "-o", "packed.npz"],
            ["run", *NETWORK, "model.path=tiny", "estimator.lengths=[0.02]", "adapt.iterations=1", "out=network"],
            ["export", "network", "--speaker", "ann", "-o", "exported_network"],
        ]
    if version == "0.3.0":
        commands += [
            ["transcribe", AUDIO, "-o", "transcripts", *gmm(speech), "adapt.iterations=1", *LOGGED],
            ["save", "transcripts", "-o", "recogniser"],
        ]
        soundfile.write(folder / AUDIO, loaded.samples[0] / 32768, 16000)
    write_with(release, version, folder, commands)
    return folder, toy, shutil.copytree(folder, tmp_path_factory.mktemp("kept") / "user")


@pytest.fixture
def toy(written, monkeypatch):
    folder, toy, kept = written
    for path in folder.iterdir():
        if path.name != "workspace":  # SQLite connections to it stay open between tests
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    shutil.copytree(kept, folder, dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    return toy


def test_results_open_and_are_reported_compared_logged_and_exported(version, toy):
    old = Result.read("speech")
    assert old.data["versions"]["asrlab"] == version and old.system("cv")["iteration"] == 2
    asrlab("report", "speech", "meanings", "-o", "both.html")
    asrlab("report", "old", "-o", "report.html")
    assert "aggregated" in Path("report.html").read_text() and "ecgi" in Path("both.html").read_text()
    assert asrlab("compare", "speech", "unlogged", "--json").json()[0]["wer"][0] == old.system("unadapted")["wer"]
    assert "already logged" in asrlab("log", "speech").out and "already" not in asrlab("log", "unlogged").out
    asrlab("export", "speech", "--speaker", "s0", "-o", "again")
    assert Path("again/final.mdl").read_bytes() == Path("exported/final.mdl").read_bytes()
    asrlab("export", "unlogged", "--speaker", "s0", "-o", "transformed")
    assert Path("transformed/feature_transform.mat").exists()
    assert asrlab("understand", "meanings", "show fares").out == "( fare )\n"
    asrlab("lm", "train", "general.txt", "-o", "general.arpa")


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"], indirect=True)
def test_a_packed_lm_and_a_networks_transforms_open(toy):
    assert asrlab("lm", "ppl", "packed.npz", "test.txt").out == asrlab("lm", "ppl", "general.arpa", "test.txt").out
    asrlab("export", "network", "--speaker", "ann", "-o", "again")
    old, new = (CtcSource(path=name).load().parameters.transforms for name in ("exported_network", "again"))
    assert old.keys() == new.keys() and all(
        np.array_equal(old[layer], new[layer]) and old[layer].any() for layer in old
    )
    exported = run("out", *NETWORK, "model.path=exported_network", "adapt.iterations=0")
    assert hypotheses(exported)["unadapted", 0] == hypotheses(Result.read("network"))["batch", 1]


@pytest.mark.parametrize("version", ["0.3.0"], indirect=True)
def test_a_saved_recogniser_its_mlflow_model_and_a_transcript_open(toy):
    words = Path("transcripts/talk.txt").read_text().strip()
    assert len(words.split()) > 3
    assert api.Transcript.from_json(json.loads(Path("transcripts/talk.json").read_text())).text.strip() == words
    assert asrlab("score", "transcripts/talk.txt", "transcripts/talk.json", "--json").json()["wer"] == 0
    assert api.load_recogniser("recogniser").transcribe(AUDIO).text.strip() == words
    asrlab("transcribe", AUDIO, "-o", "again", "--recogniser", "recogniser", "jobs=1")
    assert Path("again/talk.txt").read_text().strip() == words
    (model,) = Path("workspace").rglob("MLmodel")
    assert words in str(mlflow.pyfunc.load_model(str(model.parent)).predict([AUDIO]))


@needs_kaldi
@pytest.mark.parametrize("version", ["0.3.0"], indirect=True)
def test_adapted_ivectors_open(version, release, tmp_path):
    toy = write_toy(tmp_path / "toy")
    network = toy_network(toy, read_kaldi(toy.system).gaussians[0].means, is_chain=True, has_ivectors=True)
    recipe = ["recipe=speaker_adaptation", "model=kaldi", f"model.path={network}", f"corpus.path={toy.data}"]
    recipe.append(f"text.general={toy.text}")
    commands = [["run", *recipe, "adapt.schemes=[batch]", "jobs=1", "out=out"], ["export", "out", "-o", "old"]]
    write_with(release, version, tmp_path, commands)
    asrlab("export", "out", "-o", "new")
    assert Path("new/ivectors.ark").read_bytes() == Path("old/ivectors.ark").read_bytes()
    assert Path("new/ivectors.ark").stat().st_size > 30


@pytest.mark.parametrize("name", ["speech", "meanings"])
def test_a_run_is_reproduced_from_its_folder_and_from_the_store(name, toy):
    run_id = Result.read(name).data["mlflow_run_id"]
    said = asrlab("reproduce", name, "corpus.optional_words=false").out
    assert "hypotheses and figures are the same" in said and "input " not in said
    shutil.rmtree(name)
    assert "hypotheses and figures are the same" in asrlab("reproduce", run_id, "--use-cache").out


def test_the_workspace_serves_a_new_run_and_is_cleaned(toy):
    before, runs = hypotheses(Result.read("speech")), len(logged_runs())
    again = run("again", *toy.recipe, "tracking.enabled=true")
    assert hypotheses(again)["batch", 2] == before["batch", 2]
    assert len(logged_runs()) == runs + 1
    asrlab("workspace", "clean", "--older-than", "0")
    assert [list(Path("workspace", name).iterdir()) for name in ("cache", "logs", "runs", "tmp")] == [[]] * 4


def test_a_sweep_is_reported_and_logged_and_its_points_run_again_beside_the_old_ones(toy):
    (folder,) = Path("results").iterdir()
    old_points = list(json.loads((folder / "sweep.json").read_text())["points"].values())
    asrlab("report", folder, "-o", "sweep.html")
    assert "logged as" in asrlab("log", folder).out
    assert "0 of them already done" in asrlab(*SWEEP, f"out={folder}").err
    assert [Result.read(folder / name).config["lm"]["order"] for name in old_points] == [1, 2]


@pytest.mark.parametrize("version", ["0.3.0"], indirect=True)
def test_the_manuals_api_example_and_plug_ins_run(release, speech, monkeypatch, tmp_path):
    rows = [line.split("\t") for line in speech.manifest.read_text().splitlines()[1:4]]
    write(Path("calls.csv"), "audio,speaker,text\n" + "".join(f"{row[1]},ann,{row[3]}\n" for row in rows))
    for name in ("general.txt", "test.txt"):
        shutil.copyfile(speech.text, name)
    Path("workspace").symlink_to(speech.workspace.resolve() if speech.workspace.exists() else tmp_path / "own")
    (tmp_path / "own").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (release / "docs/api.md").read_text(), re.DOTALL)[1], {})
    page = (release / "docs/extending.md").read_text()
    for name, block in re.findall(r"```(?:python|yaml) (\S+)\n(.*?)```", page, re.DOTALL):
        write(Path(name), block)
    for command in re.findall(r"^asrlab (run .*)", page, re.MULTILINE):
        last_system = re.findall(r"(\w+)\]", command) or ["unadapted"]
        assert last_system[-1] in asrlab(*command.split(), "tracking.enabled=false", "jobs=1").out
    shutil.copyfile(release / "tests/plugins.py", "released_plugins.py")
    write(Path("mine/estimator/idle.yaml"), "_target_: released_plugins.Unchanged\n")
    options = [*speech.recipe, "corpus.speakers=[a]", "adapt.schemes=[batch]", "adapt.iterations=1"]
    result = run(
        "out", *options, "--config-dir", "mine", "estimator=idle", "decoder._target_=released_plugins.FaultyDecoder"
    )
    assert hypotheses(result)["batch", 1] == hypotheses(result)["unadapted", 0]


@pytest.mark.parametrize("version", ["0.3.0"], indirect=True)
def test_the_released_example_of_a_kind_of_model_is_adapted(release, monkeypatch, tmp_path):
    shutil.copyfile(release / "tests/templates.py", "released_templates.py")
    monkeypatch.syspath_prepend(tmp_path)
    result = run("out", *write_sung_corpus("released_templates"), "estimator=shift", "adapt.schemes=[cv]")
    assert result.system("cv")["wer"] < result.system("unadapted")["wer"]


@pytest.mark.parametrize("version", ["0.3.0"], indirect=True)
def test_every_public_name_is_still_there(release):
    assert set(re.findall(r'^    "(\w+)",', (release / "asrlab/api.py").read_text(), re.MULTILINE)) <= set(api.__all__)
