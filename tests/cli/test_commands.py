import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, computed, run, write
from toy_models import write_toy

from asrlab import api
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace


def test_a_logged_run_is_reproduced_and_a_changed_input_is_named(tmp_path):
    toy = write_toy(tmp_path / "toy")
    run_id = run("out", *toy.recipe, "adapt.schemes=[cv]", "tracking.enabled=true").data["mlflow_run_id"]
    shutil.rmtree("out")
    said = asrlab("reproduce", run_id).out
    assert "inputs and versions are the same" in said and "hypotheses and figures are the same" in said
    assert "decode" in computed(api.Result.read(next(Path("results").iterdir())))
    shutil.copyfile(toy.data / "s0-1.ark", toy.data / "s0-0.ark")
    said = asrlab("reproduce", run_id, "--use-cache", code=1).out
    assert "input corpus.audio differs" in said and "cv.2: 1 of 8 hypotheses differ" in said
    asrlab("report")
    assert "(repeated)" in Path("report.html").read_text()


def test_compare_pairs_the_systems_and_refuses_other_references(toy):
    recipe = [*toy.recipe, "adapt.iterations=0"]
    run("good", *recipe)
    wer = run("bad", *recipe, "decoder.insertion_penalty=1000").system("unadapted")["wer"]
    (row,) = asrlab("compare", "bad", "good", "--json").json()
    assert row["difference"] == -wer < 0 and row["p_bootstrap"] < 0.01
    assert "p pairs" in asrlab("compare", "bad", "good:unadapted").out
    run("half", *recipe, "corpus.speakers=[s0]")
    assert "different references" in asrlab("compare", "good", "half", code=2).err
    assert "not a result folder" in asrlab("compare", "good", "absent", code=2).err


def test_export_asks_for_the_speaker_and_writes_means_or_a_feature_transform(toy):
    run("means", *toy.recipe, "adapt.schemes=[batch]", "estimator=mllr_map")
    assert "s0, s1" in asrlab("export", "means", "-o", "model", code=2).err
    asrlab("export", "means", "-o", "model", "--speaker", "s1")
    exported = read_kaldi("model", toy.data.parent / "lang", toy.data.parent.parent / "conf/mfcc.conf")
    shift = exported.gaussians[0].means - read_kaldi(toy.system).gaussians[0].means
    assert shift.mean() == pytest.approx(0.5, abs=0.1)
    run("features", *toy.recipe, "adapt.schemes=[batch]", "estimator=cmllr")
    asrlab("export", "features", "-o", "other", "--speaker", "s1")
    moved = (
        np.pad(toy.features[5], [(0, 0), (0, 1)], constant_values=1)
        @ KaldiStream(Path("other/feature_transform.mat")).matrix().T
    )
    assert (moved - toy.features[5]).mean() == pytest.approx(-0.5, abs=0.1)


def test_cleaning_removes_only_what_deleted_runs_needed(toy):
    kept = [*toy.recipe, "adapt.schemes=[batch]"]
    run("kept", *kept)
    doomed = run("doomed", *toy.recipe, "adapt.schemes=[cv]", "tracking.enabled=true")
    assert asrlab("workspace", "list", "--json").json()["adapt"]["removable"] == 0
    Store(Workspace("workspace"))._client.delete_run(doomed.data["mlflow_run_id"])
    before = asrlab("workspace", "list", "--json").json()["adapt"]
    assert 0 < before["removable"] < before["bytes"] and "Freed" in asrlab("workspace", "clean").out
    assert asrlab("workspace", "list", "--json").json()["adapt"]["entries"] == 2
    assert computed(run("kept", *kept)) == set() and "total" in asrlab("workspace", "list").out


def test_a_result_of_a_later_format_is_refused():
    write(Path("out/result.json"), json.dumps({"format": 2, "systems": []}))
    assert "later asrlab" in asrlab("report", "out", code=2).err


def test_doctor_gives_a_remedy_for_what_is_missing(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("sys.prefix", "")
    for name in ("KALDI_ROOT", "CONDA_PREFIX"):
        monkeypatch.delenv(name, raising=False)
    findings = asrlab("doctor", "--json").json()
    assert all(findings[f"decoder={name}"]["usable"] for name in ("kaldi", "julius", "pocketsphinx"))
    assert not findings["decoder=kaldi_bin"]["usable"] and "path.sh" in findings["decoder=kaldi_bin"]["detail"]
