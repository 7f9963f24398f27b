"""The manual's commands run, its links lead somewhere, and it names every option."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas
import pytest
from samples import ROOT, asrlab, free_port, mlflow_server, write

from asrlab import api
from asrlab.cli.main import build_parser
from asrlab.config.files import CONF, RECIPES
from asrlab.config.recipes import compose_recipe
from asrlab.results.stored import flatten

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page):
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)


def commands(block):
    return [shlex.split(line, comments=True)[1:] for line in block.splitlines() if line.startswith("asrlab ")]


def write_examples(speech, common):
    rows = [line.split("\t") for line in speech.manifest.read_text().splitlines()[1:4]]
    write(Path("calls.csv"), "audio,speaker,text\n" + "".join(f"{row[1]},ann,{row[3]}\n" for row in rows))
    write(Path("calls/ann.wav"), Path(rows[0][1]).read_bytes())
    write(Path("later/ann.wav"), Path(rows[1][1]).read_bytes())
    lines = speech.text.read_text().splitlines(keepends=True)
    for name, part in {"general": lines[20:], "adapt": lines[:10], "dev": lines[10:15], "test": lines[15:20]}.items():
        write(Path(f"{name}.txt"), "".join(part))
    for name in ("train", "test"):
        write(Path(f"{name}.tsv"), "show flights from boston\t( flight boston )\nshow fares\t( fare )\n")
    (common / "manual").mkdir(exist_ok=True)
    Path("workspace").symlink_to(common / "manual")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p != "study.md" and any(k == "python" or m for k, m, _ in blocks(p))]
)
def test_quick_commands_run(page, speech, common, monkeypatch, tmp_path):
    write_examples(speech, common)
    monkeypatch.syspath_prepend(tmp_path)
    for kind, mark, block in blocks(page):
        if mark == "quick":
            assert all([any(asrlab(*command)) for command in commands(block)])  # noqa: C419
        elif mark:
            write(Path(mark), block)
        elif kind == "python":
            exec(block, {})


@pytest.mark.parametrize("page", PAGES)
def test_other_commands_are_valid_and_links_lead_somewhere(page):
    for command in (command for kind, mark, block in blocks(page) if not mark for command in commands(block)):
        assert asrlab(*command, "--cfg").out if command[0] == "run" else build_parser().parse_args(command)
    for target, heading in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if heading else []
        assert path.exists() and heading in ["", *(re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles)]


def test_the_reference_is_current():
    page = runpy.run_path(str(ROOT / "scripts/reference.py"))["page"]
    assert page() == PAGES["reference.md"].read_text(), "run: python scripts/reference.py"


def test_the_results_command_writes_a_table_and_does_not_make_it_twice(speech, common):
    write_examples(speech, common)
    command = "asrlab run recipe=lm_adaptation text.general=$DATA/general.txt text.adapt=$DATA/adapt.txt"
    block = f"<!-- table: lm -->\n```sh\n{command} text.test=$DATA/test.txt method=[merge]\n```\nstale\n<!-- end -->\n"
    page = write(Path("page.md"), f"before\n{block}after\n")
    arguments = [sys.executable, ROOT / "benchmarks/results.py", ".", "lm", "--page", page]
    first, again = (subprocess.run(arguments, capture_output=True, text=True, check=True) for _ in range(2))
    assert re.fullmatch(r"(?s)before.*```\n\n\| System .*\| merge \| \d.*end -->\nafter\n", page.read_text())
    assert "stale" not in page.read_text() and "Making the table" in first.stderr and not again.stderr


def test_every_option_recipe_and_public_name_is_described():
    manual = "".join(path.read_text() for path in PAGES.values())
    choices = [[f"recipe={path.stem}"] for path in RECIPES.glob("*.yaml")]
    choices += [["recipe=demo", f"{path.parent.name}={path.stem}"] for path in CONF.glob("[cdem]*/*.yaml")]
    keys = {key for chosen in choices for key, _ in flatten(compose_recipe(chosen)) if key[0] != "_"} - {
        "recipe",
        "executor.launcher",
    }
    keys = {key.replace(".cv_map.with_map", ".NAME.with_map") for key in keys}
    keys = {re.sub(r"^scheme\.[a-z_]+\.(seed)?", lambda found: found[1] or "adapt.", key) for key in keys}
    names = {re.sub(r"^method\.\w+\.", "method.NAME.", key) for key in keys if not key.endswith("_target_")}
    names |= {chosen[-1].partition("=")[2] for chosen in choices}
    assert {name for name in names if f"`{name}`" not in manual} == set()
    assert {name for name in api.__all__ if not re.search(rf"`{name}[`(]", PAGES["api.md"].read_text())} == set()


@pytest.mark.slow
def test_the_guide_makes_a_study_and_repeats_it_from_the_server(speech, monkeypatch):
    rows = [line.split("\t") for line in speech.manifest.read_text().splitlines()[1:]]
    for name, part in {"dev": rows[:2], "calls": rows[2:4], "talks": rows[4:6]}.items():
        copies = [write(Path(f"data/{key}.wav"), Path(audio).read_bytes()).absolute() for key, audio, *_ in part]
        lines = [f"{copy},{name},{row[3]}\n" for copy, row in zip(copies, part, strict=True)]
        write(Path(f"data/{name}.csv"), "audio,speaker,text\n" + "".join(lines))
    write(Path("data/general.txt"), "".join(f"{word}\n" for row in rows for word in row[3].split()))
    port, printed = free_port(), []
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    with mlflow_server(port):
        for kind, mark, block in blocks("study.md"):
            if "reproduce" in block:  # the colleague has nothing else
                shutil.move("project", "gone")
                block = block.replace("&& cd colleague", "&& rm -r data && cd colleague")
                refused = subprocess.run([sys.executable, "-m", "asrlab", "reproduce", "paper"], capture_output=True)
                assert refused.returncode == 2 and b"--allow-plugins" in refused.stderr
            if mark == "study":
                program = ["bash", "-e"] if kind == "sh" else [sys.executable]
                done = subprocess.run([*program, "-c", block], capture_output=True, text=True)
                assert done.returncode == 0, done.stdout + done.stderr
                printed.append(done.stdout)
            elif mark:
                write(Path(mark), block)
    assert re.search(rf"Dashboard: http://127.0.0.1:{port}/#/experiments/\d+/runs/[0-9a-f]{{32}}", printed[0])
    assert re.search(r"System +Calls .* Talks ", printed[0]) and "native CV" in printed[0]
    first, again = (api.load_study(name).drop(columns="cpu_seconds") for name in ("gone/study", "colleague/repeated"))
    assert len(first) == 2 * 2 * 3 and set(first["replicates"]) == {2}
    assert first.equals(again)
    assert "differs:" not in printed[-1]
    assert set(pandas.read_csv("gone/against-batch/table.csv")["against"].dropna()) == {"kaldi batch", "native batch"}
    assert api.load_study("gone/study", table="points")["figures.shift"].max() > 0
