import csv
import json
import time
from pathlib import Path

import pytest
from samples import asrlab, finish, hypotheses, living_processes, logged_runs, run, start, wait_until

from asrlab.results.stored import Result
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace

pytestmark = pytest.mark.slow


def results():
    return {result.data["name"]: result for result in map(Result.read, Path("out").glob("*/result.json"))}


def test_twelve_points_on_two_workers_decode_iteration_zero_once(toy):
    grid = ["estimator.tau=1,5,10,50", "estimator.shape=full,diagonal,bias", "adapt.schemes=[batch]"]
    command = ["run", "-m", *toy.recipe, *grid, "executor=joblib", "out=out"]
    said, points = finish(start(*command)).out, results()
    assert (
        len(points) == 12 and "estimator.tau=5 estimator.shape=bias" in points and all(name in said for name in points)
    )
    decoded = [
        stage["computed"] for own in points.values() for stage in own.data["stages"] if stage["name"] == "decode"
    ]
    assert sum(decoded) == 2  # one piece for each speaker
    client, parent = (
        Store(Workspace("workspace"))._client,
        json.loads(Path("out/sweep.json").read_text())["mlflow_run_id"],
    )
    assert {client.get_run(own.data["mlflow_run_id"]).data.tags["mlflow.parentRunId"] for own in points.values()} == {
        parent
    }
    assert {"summary.csv", "summary.svg"} <= {file.path for file in client.list_artifacts(parent)}
    before = {path: path.stat().st_mtime_ns for path in Path("out").glob("*/*")}
    assert "12 of them already done" in finish(start(*command)).err
    assert before == {path: path.stat().st_mtime_ns for path in Path("out").glob("*/*")}
    assert [status for _, status in logged_runs()] == ["FINISHED"] * 13


def test_a_failed_point_is_listed_the_others_finish_and_a_second_sweep_does_only_that_one(toy):
    for name in ("t0", "t2"):
        Path(name).write_text("a b\n" * 3 + {"t0": "b\n", "t2": "b a a b\n"}[name])
    command = ["run", "-m", "recipe=lm_adaptation", f"text.general={toy.text}", f"text.test={toy.text}", "out=out"]
    command += ["text.adapt=t0,t1,t2", "method=interpolate", "method.interpolate.weight=0.9"]
    said = asrlab(*command, code=1)
    assert "1 of 3 points failed" in said.err and "text.adapt=t1: text.adapt:" in said.err
    assert [status for _, status in logged_runs()] == ["FAILED", "FINISHED", "FAILED", "FINISHED"]
    Path("t1").write_text("b b\n" * 4)
    assert "2 of them already done" in asrlab(*command).err
    ranked = [float(row["Perplexity"]) for row in csv.DictReader(Path("out/summary.csv").read_text().splitlines())]
    assert len(ranked) == 3 and ranked == sorted(ranked)


def test_a_sweep_that_is_killed_while_its_workers_start_leaves_none(toy):
    options = ["decoder._target_=plugins.FaultyDecoder", "+decoder.fault=hang", "tracking.enabled=false"]
    process = start("run", "-m", *toy.recipe, *options, "seed=1,2", "executor=joblib")
    wait_until(lambda: len(living_processes()) >= 5)  # itself, two resource trackers and two workers
    time.sleep(0.3)  # they have been told what to run
    process.kill()
    wait_until(lambda: not living_processes(), 60)


def test_speakers_spread_over_submitit_jobs_give_the_same_hypotheses(toy):
    finish(start("run", *toy.recipe, "executor=submitit_local", "tracking.enabled=false", "out=spread"))
    spread = Result.read("spread")
    assert hypotheses(spread) == hypotheses(run("local", *toy.recipe, "workspace=other"))


def test_slurm_without_sbatch_names_the_remedy(toy, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on PATH" in asrlab("run", *toy.recipe, "executor=slurm", code=2).err
