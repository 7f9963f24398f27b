"""asrlab deletes or overwrites only what it can show that it wrote."""

import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from samples import asrlab, finish, run, sentences, start, write, write_sentences

from asrlab.results.stored import Result
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace
from asrlab.workspace.ledger import LEDGER_FILE

pytestmark = pytest.mark.slow
NAMES = ("notes.txt", "run.log", "dashboard.log", "a.lock", "mine.json", "model.npz", "summary.docx", "x/tmp12345678/y")


@pytest.fixture
def lm(tmp_path):
    for seed, role in enumerate(("general", "adapt", "test")):
        write_sentences(tmp_path / role, sentences(60, seed))
    texts = [f"text.{role}={role}" for role in ("general", "adapt", "test")]
    return ["recipe=lm_adaptation", *texts, "method=[merge]", "method.merge.omega=2"]


def scatter(dice, *tops):
    """A user's files, some in each folder that is there and some in new ones."""
    placed = {}
    for top in map(Path, tops):
        for folder in [top, *sorted(path for path in top.rglob("*") if path.is_dir())]:
            for name in dice.sample(NAMES, 2):
                if not (folder / name).exists():
                    placed[folder / name] = str(dice.random())
                    write(folder / name, placed[folder / name])
    return placed


@pytest.mark.parametrize("seed", range(2))
def test_files_at_random_places_outlive_every_command(seed, toy, lm):
    dice, recipe = random.Random(seed), [*toy.recipe, "adapt.schemes=[batch,cv]"]
    for name in ("cache/x", "cache/text/mine", "logs", "tmp", "runs", "locks"):
        Path("workspace", name).mkdir(parents=True)
    placed = scatter(dice, "workspace")

    def commands(*more):
        run("out", *recipe, *more, "tracking.enabled=true")
        asrlab("run", "-m", *lm, "lm.order=1,2", *more[1:], "out=sweep")
        asrlab("report", "out", "-o", "out/page.html")

    commands()
    placed |= scatter(dice, "workspace", "out", "sweep")
    max(Path("workspace/cache/features").glob("*/features.arrays")).write_bytes(b"damaged")
    commands("adapt.schemes=[batch]", "seed=1")
    assert not Path("out/cv.1/text").exists()
    asrlab("reproduce", "out")
    asrlab("log", "out")
    asrlab("export", "out", "--speaker", "s0", "-o", "out", code=2)
    asrlab("lm", "train", "general", "-o", next(iter(placed)), code=2)
    asrlab("report", "out", "-o", next(iter(placed)), code=2)
    asrlab("workspace", "clean", "--older-than", "0")
    assert not list(Path("workspace/cache").glob("*/*/stage.json"))
    assert {path: path.read_text() for path in placed} == placed


@pytest.mark.parametrize("name", ["config.yaml", "results.tex", "result.json", "report.html", LEDGER_FILE])
def test_a_folder_with_the_users_file_is_refused_before_any_work(name, lm):
    mine = write(Path("paper", name), "mine")
    assert name in asrlab("run", *lm, "out=paper", code=2).err
    assert mine.read_text() == "mine" and not Path("workspace").exists()


def test_a_file_that_the_user_changed_is_no_longer_asrlabs(lm):
    run("out", *lm, "lm.export=[merge]")
    write(Path("out/models/merge.arpa"), "edited")
    assert "models/merge.arpa" in asrlab("run", *lm, "lm.export=[merge]", "out=out", code=2).err
    run("out", *lm)
    assert Path("out/models/merge.arpa").read_text() == "edited"


def test_sweeps_reports_models_and_workspaces_refuse_the_users_files(lm):
    run("out", *lm)
    mine = [write(Path(name), "{}") for name in ("s/summary.csv", "r_files/results.tex", "w/workspace.json")]
    asrlab("run", "-m", *lm, "lm.order=1,2", "out=s", code=2)
    asrlab("report", "out", "-o", "r.html", code=2)
    asrlab("run", *lm, "workspace=w", code=2)
    assert [path.read_text() for path in mine] == ["{}"] * 3
    for _ in range(2):
        asrlab("report", "out", "-o", "page.html")
        asrlab("lm", "train", "general", "-o", "own.arpa.gz")
    write(Path("page.html"), Path("page.html").read_text().replace("Perplexity", "My perplexity"))
    asrlab("report", "out", "-o", "page.html", code=2)
    write(Path("other.arpa"), "\\data\\\nngram 1=2\n\n\\1-grams:\n-0.3\t</s>\n-0.3\ta\n\n\\end\\\n")
    asrlab("lm", "train", "general", "-o", "other.arpa", code=2)


def test_two_runs_into_one_folder_each_log_their_own(lm):
    for process in [start("run", *lm, f"lm.order={order}", f"name=n{order}", "out=same") for order in (2, 3)]:
        finish(process)
    store = Store(Workspace("workspace"), experiment="asrlab")
    for logged in store._client.search_runs([store.experiment]):
        files = Result.read(store._client.download_artifacts(logged.info.run_id, ""))
        assert logged.info.run_name == f"n{logged.data.params['lm.order']}" == f"n{files.config['lm']['order']}"


def test_artifacts_follow_a_moved_workspace(lm, monkeypatch, tmp_path):
    lm = [own.replace("=", f"={tmp_path}/") if own.startswith("text.") else own for own in lm]
    Path("a").mkdir()
    finish(start("run", *lm, "name=before", "out=gone", cwd="a"))
    shutil.rmtree("a/gone")
    Path("a").rename("b")
    monkeypatch.chdir("b")
    run("out", *lm, "tracking.enabled=true")
    asrlab("report", "before", "lm_adaptation")
    assert not (tmp_path / "a").exists() and len(list(Path("workspace/artifacts").glob("*/artifacts/result.json"))) == 2


def test_loops_compile_where_no_folder_can_hold_their_code():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "from asrlab import api; from asrlab.lm.text import Text\n"
        "print(api.train(Text.of([['a', 'b']]), 2).sizes)"
    )
    assert json.loads(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) == [5, 3]
