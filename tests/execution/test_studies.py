"""Whole sweeps: what decodes the test set, how a study grows, and what its results hold."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas
import pytest
import yaml
from samples import asrlab, finish, hypotheses, logged_runs, run, sentences, start, write, write_sentences

from asrlab import api
from asrlab.asr.hypothesis import Weights
from asrlab.asr.tuning import choose_weights, widened
from asrlab.corpus.model import Utterance
from asrlab.corpus.subsets import ids_within
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace

pytestmark = pytest.mark.slow
QUIET = "tracking.enabled=false"


@pytest.fixture
def lm():
    for seed, (role, language) in enumerate((("general", 0), ("adapt", 1), ("dev", 1), ("test", 1))):
        write_sentences(Path(role), sentences(100, seed, language))
    return [
        "recipe=lm_adaptation",
        *(f"text.{role}={role}" for role in ("general", "adapt", "dev", "test")),
        "method=[merge]",
    ]


@pytest.fixture
def halves(speech):
    header, *rows = speech.manifest.read_text().splitlines()
    write(Path("dev.tsv"), "\n".join([header, *rows[1::2]]))
    write(Path("test.tsv"), "\n".join([f"{header}\tRoom", *(f"{row}\tr{i % 2}" for i, row in enumerate(rows[::2]))]))
    return [*speech.recipe, "lm.order=1", "adapt.schemes=[cv]", "adapt.iterations=1", "corpus.path=test.tsv"]


def record(folder="out"):
    return json.loads(Path(folder, "sweep.json").read_text())


def test_a_point_is_known_by_its_config_so_a_sweep_grows(lm):
    def sweep(omegas, orders):
        return asrlab("run", "-m", *lm, f"method.merge.omega={omegas}", f"lm.order={orders}", "out=out").err

    sweep("1,5", "1,2")
    parent = record()["mlflow_run_id"]
    assert "5 points, 4 of them already done" in sweep("50", "2")
    assert "method.merge.omega=50 lm.order=2" in record()["points"]
    assert "5 points, 5 of them already done" in sweep("1,5.0,50", "2")
    assert len(set(pandas.read_csv("out/summary.csv")["Point"])) == 5
    assert len(list(Path("out").glob("*/result.json"))) == 6  # with the default point
    assert record()["mlflow_run_id"] == parent and len(logged_runs()) == 7
    write(Path("adapt"), "the call\n" * 5)
    sweep("1", "1,2")
    assert len(record()["points"]) == 2


def test_a_stored_search_keeps_its_trials_when_its_interval_or_its_batch_changes(lm):
    def search(interval, *more):
        hydra = {"mode": "MULTIRUN", "sweeper": {"params": {"method.merge.omega": f"interval{interval}"}}}
        recipe = {"defaults": ["lm_adaptation", "_self_"], "sweep": {"trials": 3}, "hydra": hydra}
        write(Path("search.yaml"), yaml.safe_dump(recipe))
        asrlab("run", "recipe=search.yaml", *lm[1:], QUIET, *more)
        (folder,) = Path("results").iterdir()
        return list(record(folder)["points"])

    first = search((1.0, 5.0))
    wider = search((1.0, 500.0), "sweep.trials=6", "sweep.batch=3")
    assert len(first) == 3 and wider[:3] == first and len(wider) == 6
    assert max(float(name.partition("=")[2]) for name in wider) > 5


def test_only_the_chosen_and_the_default_point_decode_the_test_set(halves):
    table = api.run_sweep(
        "speaker_adaptation", *halves[1:], "corpus.dev=dev.tsv", "estimator.prior=1,30,1e6", "out=out", QUIET
    )
    points = api.load_study("out", table="points").query("system == 'cv'")
    chosen = table.set_index("system")["estimator.prior"]
    assert chosen["cv"] == points.loc[points["dev_wer"].idxmin(), "estimator.prior"]
    assert set(points.dropna(subset="wer")["estimator.prior"]) == set(chosen) and points["wer"].isna().any()
    tested = [Result.read(path) for path in Path("out").glob("*/result.json")]
    assert len(tested) == len(set(chosen)) + 1
    for result in map(Result.read, Path("out/dev").iterdir()):
        assert not result.references.keys() & tested[0].references.keys()
    assert (tested[0].folder / "dev/cv.1/text").exists()


def test_the_long_tables_add_up_to_the_results_figures(halves):
    result = run("out", *halves, "corpus.group_by=[room,speaker]")
    utterances, words = (pandas.read_csv(f"out/{name}.csv") for name in ("utterances", "words"))
    for system in result.systems:
        own, aligned = (table[table["system"] == system["name"]] for table in (utterances, words))
        assert own["errors"].sum() / own["words"].sum() == system["wer"]
        assert (aligned["operation"] != "correct").sum() == own["errors"].sum()
        rooms = own.groupby("room")[["errors", "words"]].sum()
        assert {room: each["wer"] for room, each in system["groups"]["room"].items()} == dict(
            rooms["errors"] / rooms["words"]
        )
        assert aligned["oov"].sum() == own["oov"].sum() and own["score"].max() < 0
    cv = words.query("system == 'cv' and operation != 'deletion'")
    assert set(cv["fold"]) == {0, 1, 2} and cv["confidence"].between(0, 1).all()
    assert cv["start"].tolist() == pytest.approx(
        pandas.read_csv("out/cv.1/text.ctm", sep=" ", header=None)[2].tolist(), abs=0.006
    )
    changed, confusions = (pandas.read_csv(f"out/{name}.csv") for name in ("changed_words", "confusions"))
    right = words.query("operation == 'correct'").groupby("system").size()
    assert (changed["mended"] - changed["broken"]).sum() == right["cv"] - right["unadapted"]
    assert confusions["cv.1"].sum() == utterances.query("system == 'cv'")["errors"].sum()
    assert list(pandas.read_csv("out/results.csv")["wer"]) == pytest.approx(
        [s["wer"] for s in result.systems], rel=1e-12
    )
    assert 'no column "hall"' in asrlab("run", *halves, "corpus.group_by=[hall]", code=2).err


def test_amounts_of_speech_are_nested():
    random = np.random.default_rng(0)
    utterances = [Utterance(f"u{i}", "s", None, seconds) for i, seconds in enumerate(random.uniform(1, 9, 200))]
    drawn = [ids_within(utterances, minutes, 3) for minutes in (0, 1, 5, 99)]
    assert set() == drawn[0] < drawn[1] < drawn[2] < drawn[3] == {u.id for u in utterances}
    assert 51 < sum(u.seconds for u in utterances if u.id in drawn[1]) <= 60
    assert drawn[1] != ids_within(utterances, 1, 4)


def test_speech_beyond_the_minutes_is_decoded_and_teaches_nothing(halves):
    header, *rows = Path("test.tsv").read_text().splitlines()
    corpus = api.read_corpus("test.tsv")
    unused = [row for row in rows if row.split("\t")[0] not in ids_within(corpus.utterances, 0.12, 0)]
    write(Path("fewer.tsv"), "\n".join([header, *(row for row in rows if row != unused[-1])]))
    options = [*halves, "adapt.schemes=[batch]", "estimator=auto"]

    def scores(name, *more):
        run("out", *options, f"corpus.path={name}.tsv", *more)
        return pandas.read_csv("out/utterances.csv").set_index(["system", "id"])["score"]

    whole, fewer = (scores(name, "adapt.minutes=0.12") for name in ("test", "fewer"))
    assert len(whole) == 10 and list(whole[fewer.index]) == pytest.approx(list(fewer), rel=1e-6)
    assert (whole["batch"] > whole["unadapted"]).all()
    assert list(scores("test")[fewer.index]) != pytest.approx(list(scores("fewer")), rel=1e-4)


def test_training_minutes_limit_what_is_learnt(halves):
    options = [*halves, "corpus.train=dev.tsv", "adapt.iterations=0"]
    models = [
        run(f"out-{name}", *options, f"corpus.train_minutes={name}").folder / "models" for name in ("0.06", "9", "null")
    ]
    few, enough, everything = (next(folder.rglob("*.npz")).read_bytes() for folder in models)
    assert few != enough == everything


def test_the_test_speech_chooses_no_number_of_folds(halves):
    result = run("out", *halves, "adapt.fold_counts=[2,5]")
    assert min(system["wer"] for system in result.systems[1:]) < result.systems[0]["wer"]
    assert result.data["verdict"]["system"] is None and "is best" not in " ".join(result.data["verdict"]["sentences"])
    assert Path("out/wer_by_folds.pdf").exists()


def test_tuning_goes_past_the_edge_but_only_as_far_as_it_gains():
    grid = [Weights(weight, penalty) for weight in (12, 13.8, 10.44, 16.2, 9) for penalty in (0, -1, 1)]
    wide = widened(grid, grid)
    assert wide[:15] == tuple(grid) and widened(wide, [Weights(16.2, 1)]) == wide
    chosen = choose_weights(wide, lambda setting: abs(setting.lm_weight - 26) + abs(setting.insertion_penalty + 3))
    assert chosen == pytest.approx((26, -3), abs=0.3)
    assert choose_weights(wide, lambda setting: -(setting.lm_weight > 25)) == grid[0]


PLUGIN = """from dataclasses import dataclass
from asrlab.api import Estimate, Estimator, Gaussians
API_KEY = "sk-made-up-123"

@dataclass(frozen=True)
class Faulty(Estimator):
    factor: str = "1"

    def bind(self, model, stream):
        base, token = model.gaussians[stream], self.factor
        return lambda _: Estimate(Gaussians(base.means * float(token), base.variances), figures={"size": 3})
"""


@pytest.fixture
def project(halves):
    write(Path("conf/faulty.py"), PLUGIN)
    write(Path("conf/estimator/faulty.yaml"), "_target_: faulty.Faulty\nfactor: '1'\n")
    return ["run", "--config-dir", "conf", *halves, "estimator=faulty", "workspace=workspace"]


@pytest.mark.parametrize(("factor", "cause"), [("nan", "returned NaN"), ("x", "ValueError")])
def test_a_failing_plug_in_is_named_and_its_run_is_logged(project, factor, cause):
    said = finish(start(*project, f"estimator.factor='{factor}'"), code=1).err
    assert "the estimator faulty.Faulty" in said and "for the speaker a" in said and cause in said
    assert [status for _, status in logged_runs()] == ["FAILED"]
    assert "Traceback" in next(Path("workspace/artifacts").rglob("traceback.txt")).read_text()


def test_a_run_records_where_it_came_from_without_a_secret(project):
    write(Path("settings.yaml"), "a: 1\n")
    write(Path(".env"), "A=1\n")
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for command in ("init -q", "add settings.yaml .env conf", "commit -qm first"):
        subprocess.run([*git, *command.split()], check=True)
    write(Path("settings.yaml"), "a: 2\ndb_password: made-up-456\nuri: postgresql://me:made-up-789@db/x\n")
    write(Path(".env"), "A=made-up-000\n")
    said = finish(start(*project, "out=out"))
    result, commit = Result.read("out"), subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert "+a: 2" in result.read_file(result.record.provenance.diff)
    assert not [path for path in Path("out").rglob("*") if path.is_file() and b"made-up" in path.read_bytes()]
    assert result.read_file("provenance/plugins/faulty.py") == PLUGIN.replace("sk-made-up-123", "***")
    assert {"provenance/lists/test.tsv", "provenance/recipe/faulty.yaml"} <= set(result.record.files)
    logged = Store(Workspace("workspace"))._client.get_run(result.record.mlflow_run_id)
    assert logged.data.tags["mlflow.source.git.commit"] == commit and logged.info.user_id != "unknown"
    assert "estimator=faulty" in logged.data.tags["asrlab.command"]
    assert logged.data.metrics["wer/unadapted"] == pytest.approx(logged.data.metrics["unadapted_wer"], abs=0.05)
    assert logged.data.metrics["wer_with/cv.size"] == result.system("cv")["figures"]["size"] == 3
    assert not [key for key in logged.data.params if key.startswith(("combine", "method", "adapt.models"))]
    assert all((said.out + said.err).count(warning) == 1 for warning in result.record.warnings)


def test_one_message_names_all_that_is_lacking_and_missing_lists_come_from_the_result(speech):
    rows = [line.split("\t") for line in speech.manifest.read_text().splitlines()[1:3]]
    for key, audio, *_ in rows:
        write(Path(f"data/wav/{key}.wav"), Path(audio).read_bytes())
    write(Path("lists/wav.scp"), "".join(f"{key} {Path.cwd()}/data/wav/{key}.wav\n" for key, *_ in rows))
    write(Path("lists/text"), "".join(f"{row[0]} {row[3]}\n" for row in rows))
    write(Path("data/text.txt"), speech.text.read_bytes())
    first = run("out", *speech.recipe, "corpus.path=lists", "text.general=data/text.txt", "adapt.iterations=0")
    Path("data").rename("moved")
    Path("lists").rename("gone")
    said = asrlab("reproduce", "out", code=2).err
    assert f"corpus.path: 2 files under {Path.cwd()}/data/wav" in said and "text.general: " in said
    said = asrlab("reproduce", "out", "--map", "data=moved", "out=again").out
    assert "The inputs and versions are the same." in said
    assert hypotheses(Result.read("again")) == hypotheses(first)
