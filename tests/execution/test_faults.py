"""On the toy system, through the real Kaldi decoder."""

import random
import resource
import shutil
import signal
import time
from pathlib import Path

import pytest
from samples import asrlab, computed, finish, hypotheses, living_processes, logged_runs, run, start, wait_until, write

from asrlab.results.stored import Result

pytestmark = pytest.mark.slow
FAULTY = ["decoder._target_=plugins.FaultyDecoder", "adapt.iterations=0", "jobs=1"]


@pytest.fixture(scope="module")
def undisturbed(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return hypotheses(run(folder / "out", *toy.recipe, "adapt.fast=false", f"workspace={folder}"))


def stages():
    """Count the stages that a result lists. Its plots are drawn from that list."""
    return sum(path.parent.name != "plots" for path in Path("workspace/cache").glob("*/*"))


def test_kills_at_random_moments_change_no_hypothesis_and_leave_nothing_running(toy, undisturbed):
    """Each kill falls a random while after some new work is stored. The last ones fall while the run is logged."""
    command, dice = ["run", *toy.recipe, "adapt.fast=false", "jobs=2", "out=out"], random.Random(0)

    def await_moment(process, late):
        known, seen, deadline = stages(), len(logged_runs()), time.monotonic() + dice.uniform(0.5, 6)

        def reached():
            return len(logged_runs()) > seen if late else stages() > known + extra or time.monotonic() > deadline

        extra = dice.randrange(3)
        wait_until(lambda: reached() or process.poll() is not None)
        time.sleep(0 if late else dice.uniform(0, 0.03))

    for kill in range(20):
        if kill >= 10 and "RUNNING" in dict(map(reversed, logged_runs())):
            break
        process = start(*command)
        await_moment(process, late=kill >= 8)
        process.kill()
        process.communicate()
        wait_until(lambda: not living_processes(), 20)
    finish(start(*command))
    assert hypotheses(Result.read("out")) == undisturbed
    assert {status for _, status in logged_runs()} == {"KILLED", "FINISHED"}


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_stops_a_busy_decoder_and_keeps_finished_work(sign, toy):
    process = start("run", *toy.recipe, *FAULTY, "+decoder.fault=hang", "out=out")
    wait_until(lambda: any(Path("workspace/cache/graph").glob("*")) and len(living_processes()) > 1)
    process.send_signal(sign)
    assert "the same command resumes" in finish(process, 130).err
    assert not living_processes() and not Path("out").exists()
    assert computed(run("out", *toy.recipe, *FAULTY)) == {"decode"}


def test_a_full_disk_gives_one_message_and_the_run_resumes(toy, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    recipe = [*toy.recipe, "adapt.fast=false"]
    assert "Free some space" in finish(start("run", *recipe, "out=out", preexec_fn=limit), 1).err
    resumed = run("out", *recipe)
    assert hypotheses(resumed) == undisturbed and "lexicon" not in computed(resumed)


def test_damaged_cache_files_are_computed_again(toy):
    first = hypotheses(run("out", *toy.recipe))
    for stage in ("features", "graph", "decode", "adapt"):
        path = max(Path("workspace/cache", stage).glob("*/*"), key=lambda path: path.stat().st_size)
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    second = run("out", *toy.recipe)
    assert hypotheses(second) == first and computed(second) >= {"features", "graph", "decode", "adapt"}


def test_two_runs_share_a_new_workspace_and_compute_each_stage_once(toy, undisturbed):
    for process in [start("run", *toy.recipe, "adapt.fast=false", f"out={name}") for name in "ab"]:
        finish(process)
    results = [Result.read(name) for name in "ab"]
    assert [hypotheses(result) for result in results] == [undisturbed] * 2
    assert sum(stage["computed"] for result in results for stage in result.data["stages"]) == stages()
    assert [status for _, status in logged_runs()] == ["FINISHED"] * 2


@pytest.mark.parametrize(
    ("fault", "cause"), [("crash", "died"), ("hang", "no answer"), ("half", "answered for 0 of 1")]
)
def test_a_faulty_decoder_costs_only_its_utterance_and_nothing_wrong_is_stored(fault, cause, toy, undisturbed):
    recipe = [*toy.recipe, *FAULTY, "corpus.speakers=[s0]"]
    limit = [f"decoder.timeout={2 if fault == 'hang' else 20}"]
    said = asrlab("run", *recipe, *limit, f"+decoder.fault={fault}", "+decoder.frames=220", "out=out", code=1).err
    assert "the decoder failed on s0-2" in said.splitlines()[-1]
    result = Result.read("out")
    assert result.data["verdict"]["figure"] == 0  # the lost utterance is not charged to the model
    wanted = {key: words for key, words in undisturbed["unadapted", 0].items() if key.startswith("s0")}
    (system,) = result.systems
    assert list(system["failed"]) == ["s0-2"] and cause in system["failed"]["s0-2"]
    assert hypotheses(result)["unadapted", 0] == wanted | {"s0-2": []} and system["deletions"] == 5
    assert hypotheses(run("out", *recipe))["unadapted", 0] == wanted


def test_a_decoder_that_always_fails_ends_the_run_and_is_logged_as_failed(toy):
    said = asrlab("run", *toy.recipe, *FAULTY, "+decoder.fault=half", "out=out", code=1).err
    assert "6 times in a row" in said and not Path("out").exists()
    assert [status for _, status in logged_runs()] == ["FAILED"]


@pytest.mark.parametrize("fault", ["killed once", "crash once"])
def test_a_passing_fault_is_retried_even_for_an_utterance_that_is_alone_in_its_batch(fault, toy, undisturbed):
    data = shutil.copytree(toy.data, "data")
    write(Path(data, "utt2spk"), "".join(f"s{i // 4}-{i} speaker{i}\n" for i in range(8)))
    result = run("out", *toy.recipe, *FAULTY, "corpus.path=data", f"+decoder.fault={fault}")
    assert Path("fault happened").exists()
    assert hypotheses(result)["unadapted", 0] == undisturbed["unadapted", 0]
    assert result.data["faults"] == {}


def test_a_point_that_a_fault_shaped_is_not_ranked_and_runs_again(toy):
    Path("broken").touch()
    sweep = ["run", "-m", *toy.recipe, *FAULTY, "+decoder.fault=crash while broken", "+decoder.frames=220"]
    sweep += ["corpus.speakers=[s0]", "decoder.beam=12,14", "out=out", "tracking.enabled=false"]
    failed = asrlab(*sweep, code=1)
    assert "2 of 2 points failed" in failed.err
    assert "Chosen" not in failed.out
    Path("broken").unlink()
    again = asrlab(*sweep)
    assert "0 of them already done" in again.err
    assert "Test WER: 0.0%" in again.out


def test_a_point_whose_hypotheses_were_damaged_runs_again_and_its_folder_is_kept(toy):
    sweep = ["run", "-m", *toy.recipe, "adapt.iterations=0", "decoder.beam=12,14", "out=out", "tracking.enabled=false"]
    first = asrlab(*sweep).out
    write(min(Path("out").glob("*/unadapted.0/text")), "s0-0 a")
    again = asrlab(*sweep)
    assert "1 of them already done" in again.err
    assert again.out == first
    assert [path.read_text() for path in Path("out").glob("*.changed-*/unadapted.0/text")] == ["s0-0 a"]
