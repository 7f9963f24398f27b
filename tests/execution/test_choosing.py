"""Sweeps choose on development data, search intervals, and keep Hydra's habits."""

import csv
import json
import os
import re
from pathlib import Path

import pytest
import yaml
from samples import asrlab, hypotheses, logged_runs, run, sentences, write, write_sentences

from asrlab.config.axes import read_axes
from asrlab.config.files import CONF
from asrlab.execution.sweeps.trials import propose
from asrlab.pipeline.adapt.systems import _with_harmed
from asrlab.results.records import AdaptationFacts, Recognition, System
from asrlab.results.stored import Result
from asrlab.scoring.wer import count_errors

pytestmark = pytest.mark.slow
QUIET = "tracking.enabled=false"


@pytest.fixture
def lm():
    """The development text is like the adaptation text, and the test text like the general one."""
    for seed, (role, language) in enumerate((("general", 0), ("adapt", 1), ("dev", 1), ("test", 0))):
        write_sentences(Path(role), sentences(200, seed, language))
    return ["recipe=lm_adaptation", "text.general=general", "text.adapt=adapt", "text.test=test", "method=[merge]"]


def summary(folder="out"):
    rows = list(csv.DictReader(Path(folder, "summary.csv").read_text().splitlines()))
    return rows, json.loads(Path(folder, "sweep.json").read_text())


def test_the_choice_is_that_of_the_development_text_even_where_the_test_text_disagrees(lm):
    sweep = ["run", "-m", *lm, "method.merge.omega=0.01,1,20", QUIET]
    blind = asrlab(*sweep, "out=blind").out
    assert "optimistic" in blind and summary("blind")[1]["chosen"]["point"] == "method.merge.omega=0.01"
    said, (rows, record) = asrlab(*sweep, "text.dev=dev", "out=out").out, summary()
    chosen = record["chosen"]
    assert chosen["point"] == "method.merge.omega=20" and "optimistic" not in said
    assert [row["System"] for row in rows] == ["merge"] * 3  # base is the best on test, and no key affects it
    assert float(rows[0]["Perplexity"]) == max(float(row["Perplexity"]) for row in rows)
    assert chosen["interval"][0] < chosen["figure"] < chosen["interval"][1]
    assert f"{chosen['figure']:.1f}" in said
    assert chosen["baseline"] == "default, system merge"
    assert chosen["p_corrected"] == chosen["p"]  # the test text had no part in the choice
    assert Path("out/summary_method.merge.omega.svg").exists()


def test_a_small_vocabulary_does_not_win_by_leaving_words_out(lm):
    write(Path("adapt"), "the\n" * 4)
    asrlab("run", "-m", *lm, "method.merge.omega=2", "lm.vocab_size=3,100", QUIET, "out=out")
    rows, record = summary()
    assert record["chosen"]["point"] == "lm.vocab_size=100"
    small, large = (Result.read(Path("out", folder)).system("merge") for folder in record["points"].values())
    assert small["perplexity"] < large["perplexity"]
    assert float(rows[-1]["Perplexity"]) > float(rows[0]["Perplexity"])


def test_development_speech_tunes_each_system_and_no_test_reference_has_a_say(speech):
    header, *rows = speech.manifest.read_text().splitlines()
    write(Path("dev.tsv"), "\n".join([header, *rows[1::2]]))
    write(Path("test.tsv"), "\n".join([header, *rows[::2]]))
    write(Path("wrong.tsv"), "\n".join([header, *(row.rpartition("\t")[0] + "\tyes" for row in rows[::2])]))
    options = [*speech.recipe, "lm.order=1", "adapt.schemes=[cv]", "adapt.iterations=1"]
    tuned, wrong = (run(name, *options, f"corpus.path={name}.tsv", "corpus.dev=dev.tsv") for name in ("test", "wrong"))
    assert hypotheses(tuned) == hypotheses(wrong) and all("lm_weight" in own for own in tuned.systems)
    first = tuned.system("unadapted")
    weights = f"decoder.lm_weight={first['lm_weight']}", f"decoder.insertion_penalty={first['insertion_penalty']}"
    options = [*options, "adapt.iterations=0", "corpus.path=dev.tsv"]
    usual, chosen = (run("out", *options, *more).system("unadapted")["wer"] for more in ((), weights))
    assert first["dev_wer"] == chosen < usual

    sweep = [
        "corpus.path=wrong.tsv",
        "corpus.dev=dev.tsv",
        "decoder.insertion_penalty=0.7,3.5",
        "decoder.lm_weight=8,16",
    ]
    asrlab("run", "-m", *options, *sweep, QUIET, "out=sweep")
    rows, record = summary("sweep")
    assert record["chosen"]["ranked_by"] == "dev_wer" and "p" in rows[0]
    assert float(rows[0]["Dev %"]) == min(float(row["Dev %"]) for row in rows)
    assert sum(bool(row["WER %"]) for row in rows) == 1  # no other point saw the test speech


def test_a_search_finds_a_minimum_that_lies_between_a_grids_points():
    def cost(values):
        return (float(values["a"]) - 8.7) ** 2 + 4 * (float(values["b"]) - 0.6) ** 2

    axes, tried = read_axes(["a=interval(5,15)", "b=interval(-2,3)"], True), {}
    for _ in range(10):
        tried |= {tuple(setting.overrides): cost(setting.values) for setting in propose(axes, tried, 2, seed=0)}
    assert min(tried.values()) <= min(cost({"a": 5 + 2.5 * i, "b": -2 + 1.25 * j}) for i in range(5) for j in range(5))


def test_a_search_is_seeded_and_resumes(lm):
    search = ["run", "-m", *lm, "text.dev=dev", "method.merge.omega=tag(log,interval(0.01,100))", "lm.order=1,2", QUIET]
    assert "sweep.trials" in asrlab(*search, code=2).err
    asrlab(*search, "sweep.trials=4", "out=out")
    first = list(summary()[1]["points"])
    said = asrlab(*search, "sweep.trials=8", "out=out").err
    assert "4 points, 4 of them already done" in said and list(summary()[1]["points"])[:4] == first
    rows, _ = summary()
    assert float(rows[0]["Dev PPL"]) == min(float(row["Dev PPL"]) for row in rows) and len(summary()[1]["points"]) == 8


def test_other_fixed_options_get_a_new_parent_and_a_sweep_can_be_logged_and_repeated(lm, monkeypatch):
    sweep = ["run", "-m", *lm, "method.merge.omega=2", "lm.order=1,2", "out=out"]
    asrlab(*sweep, QUIET)
    assert "logged as" in asrlab("log", "out").out and len(logged_runs()) == 3
    first = summary()[1]["mlflow_run_id"]
    asrlab(*sweep, "lm.smoothing=witten-bell")
    second = summary()[1]["mlflow_run_id"]
    asrlab(*sweep, "lm.smoothing=witten-bell")
    assert first != second == summary()[1]["mlflow_run_id"] and len(logged_runs()) == 6
    assert asrlab("reproduce", "out", QUIET).out.count("figures are the same") == 2

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path('workspace/mlflow.db').resolve()}")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "mine")
    asrlab("run", *lm, "workspace=other", "out=one")
    assert len(logged_runs()) == 7 and not logged_runs("other")
    assert Result.read("one").config["tracking"]["experiment"] == "mine"
    (config,) = configs(*lm, "tracking.uri=null", "tracking.experiment=given")
    assert config["tracking"] == {"enabled": True, "uri": None, "experiment": "given", "log_model": False}


def configs(*arguments):
    return list(yaml.safe_load_all(asrlab("run", *arguments, "--cfg", "job").out))


def test_hydras_habits(lm):
    decoders = [own["decoder"]["_target_"] for own in configs("-m", *lm, "decoder=glob(kaldi*,exclude=*bin)")]
    assert decoders == ["asrlab.engines.kaldi.decoder.KaldiDecoder"]
    assert len(configs("-m", *lm, "decoder=glob(*)")) == len(list((CONF / "decoder").iterdir()))
    assert configs(*lm, "~executor")[0]["executor"] == {"launcher": "basic"}
    hydra = {"mode": "MULTIRUN", "sweeper": {"params": {"lm.order": "2,3"}}}
    recipe = {"defaults": ["lm_adaptation", "_self_"], "name": "order ${lm.order}", "hydra": hydra}
    write(Path("own.yaml"), yaml.safe_dump(recipe))
    Path("workspace").mkdir()
    for flags in ([], ["-m"]):
        points = configs(*flags, "recipe=own.yaml", "workspace=other")
        assert [own["name"] for own in points] == ["order 2", "order 3"] and points[0]["workspace"].endswith("other")
    assert [own["lm"]["order"] for own in configs("recipe=own.yaml", "lm.order=4")] == [4]


def test_slurm_gets_arrays_within_the_limit_with_files_that_grow_linearly_and_a_refusal_is_said_once(lm, monkeypatch):
    write(Path("bin/sbatch"), '#!/bin/sh\ngrep -e --array "$1" >&2\nexit 1\n').chmod(0o755)
    write(Path("bin/srun"), "#!/bin/sh\nexit 1\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")

    def submitted(points, *more):
        options = [f"seed=range({points})", "executor=slurm", f"workspace=w{points}", QUIET, *more]
        said = asrlab("run", "-m", *lm, *options, code=1).err
        assert said.count("sbatch refused") == 1
        files = [path for path in Path(f"w{points}/logs").rglob("*") if path.is_file()]
        return int(re.search(r"--array=0-(\d+)", said)[1]) + 1, sum(path.stat().st_size for path in files)

    (_, few), (_, many) = submitted(5), submitted(40)
    assert many < 8.2 * few and submitted(12, "executor.max_array_size=5")[0] == 5


def test_the_table_fits_the_terminal(toy, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    table = asrlab("run", *toy.recipe, QUIET, "out=out").out.rpartition("\n\n")[0]
    assert max(map(len, table.splitlines())) <= 80 and all(name in table for name in ("WER %", "Gain %", " p"))
    assert "p_holm" in Path("out/results.csv").read_text()


def test_the_speakers_with_more_errors_than_before_are_named():
    def system(name, *errors):
        speakers = {
            own: count_errors({0: ["a"] * 4}, {0: ["a"] * (4 - n)}) for own, n in zip("xyz", errors, strict=True)
        }
        return System(name, 1, Recognition(None, (0, 0), 0, 0, speakers, []), adaptation=AdaptationFacts({}))

    with pytest.warns(UserWarning, match=r"cv harmed 1 of 3 speakers: y \(25.0% to 100.0%\)"):
        assert _with_harmed(system("cv", 0, 4, 2), system("unadapted", 1, 1, 1)).adaptation.harmed == ["y"]
