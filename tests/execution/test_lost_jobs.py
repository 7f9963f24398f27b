"""One job that is lost costs one point."""

import os
import signal
from pathlib import Path

import pytest
import slurm
from samples import asrlab, finish, living_processes, logged_runs, start, wait_until

from asrlab.execution import executors

pytestmark = pytest.mark.slow


def sweep(toy, *more):
    return ["run", "-m", *toy.recipe, "adapt.iterations=0", "decoder.beam=11,12,13", "out=out", *more]


def finished():
    return sorted(path.parent.name.partition("-")[0] for path in Path("out").glob("*/result.json"))


@pytest.mark.parametrize(("state", "key"), [("OUT_OF_MEMORY", "executor.mem_gb"), ("TIMEOUT", "executor.timeout_min")])
def test_a_lost_slurm_job_is_named_with_its_state_and_the_others_finish(state, key, toy, monkeypatch):
    home = slurm.install(monkeypatch)
    monkeypatch.setattr(executors, "_STATE_SECONDS", 0.2)
    monkeypatch.setenv("LOST_TASK", "0")
    monkeypatch.setenv("LOST_STATE", state)
    command = sweep(toy, "executor=slurm", "+executor.mem_per_cpu=3G", "tracking.enabled=false")
    last_line = asrlab(*command, code=1).err.splitlines()[-1]
    assert last_line == f"  decoder.beam=11: its job 1_0 ended as {state}. Raise {key}"
    assert finished() == ["decoder.beam=12", "decoder.beam=13"]
    assert "--mem-per-cpu=3G" in (home / "1.script").read_text()
    assert "--mem=" not in (home / "1.script").read_text()


def test_queued_jobs_finish_after_the_submitting_process_has_ended(toy, monkeypatch):
    home = slurm.install(monkeypatch)
    (home / "hold").touch()
    process = start(*sweep(toy, "executor=slurm", "tracking.enabled=false"))
    wait_until((home / "1.environment").exists)
    process.terminate()
    finish(process, 130)
    (home / "hold").unlink()
    wait_until(lambda: len(finished()) == 3)


def test_a_killed_joblib_process_costs_one_point(toy):
    def jobs():
        return [pid for pid in living_processes() if b"LokyProcess" in Path(f"/proc/{pid}/cmdline").read_bytes()]

    process = start(*sweep(toy, "executor=joblib", "tracking.enabled=false"))
    wait_until(jobs)
    os.kill(int(jobs()[0]), signal.SIGKILL)
    assert "1 of 3 points failed" in finish(process, 1).err
    assert len(finished()) == 2


def test_a_sweep_that_is_started_twice_is_logged_once(toy):
    for process in [start(*sweep(toy)) for _ in range(2)]:
        finish(process)
    assert [status for _, status in logged_runs()] == ["FINISHED"] * 4
