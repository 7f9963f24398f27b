"""A study's table, from results with chosen errors."""

import shutil
import subprocess
from pathlib import Path
from statistics import stdev

import pandas
import pytest
from made_results import made_result
from samples import asrlab, write

from asrlab import api
from asrlab.results import plots
from asrlab.results.study import views
from asrlab.results.study.cells import Study
from asrlab.results.study.points import Outcome, Points, StudyOptions


def errors(count, speakers=10):
    return [[count] * 2] * speakers


def made(test_set="a", decoder="Kaldi", seed=0, prior=1, unadapted=8, cv=6, dev=None, **config):
    name = "-".join(map(str, [test_set, decoder, seed, prior, *config.values()]))
    config |= {"corpus": {"path": f"/data/{test_set}"}, "seed": seed, "estimator": {"prior": prior}}
    config["decoder"] = {"_target_": f"x.{decoder}Decoder", "beam": len(decoder)}
    inputs = {"corpus.audio": test_set, **({"corpus.dev": "dev"} if dev else {})}
    systems = {"unadapted": errors(unadapted), "cv": errors(cv)}
    return made_result(name, systems, dev=dev and {"unadapted": 0.5, "cv": dev}, inputs=inputs, config=config).folder


def test_columns_rows_replicates_and_tuned_keys_are_found_in_the_configs():
    folders = [
        made(test_set, decoder, seed, prior, cv=3 + seed + 2 * (prior == best), dev=0.3 - 0.1 * (prior == best))
        for test_set in "ab"
        for decoder, best in (("Kaldi", 1), ("Native", 10))
        for seed in (0, 1)
        for prior in (1, 10)
    ]
    said = asrlab("table", *folders, "-o", "out").out
    table = pandas.read_csv("out/table.csv")
    cv = table[table["system"] == "cv"]
    assert len(table) == 8 and set(table["test_set"]) == {"a", "b"} and "decoder.beam" not in table
    assert list(cv["estimator.prior"]) == [1, 10, 1, 10]  # the other value is better on the test data
    assert list(cv["wer"]) == pytest.approx([5.5 / 20] * 4)
    assert list(cv["spread"]) == pytest.approx([stdev([5 / 20, 6 / 20])] * 4)
    assert list(cv["against"]) == ["kaldi unadapted", "native unadapted"] * 2
    assert list(cv["p"]) == pytest.approx([3 * 2 / 2**10] * 4)
    assert set(cv["cpu_seconds"]) == {2} and set(cv["chosen_on"]) == {"development"}
    assert "27.5 ± 3.5†" in said and "27.5 ± 3.5†" in Path("out/table.md").read_text()
    pandas.testing.assert_series_equal(api.load_study(*folders)["wer"], table["wer"])


def test_separate_runs_without_development_data_are_all_shown():
    table = api.load_study(made(prior=1, cv=7), made(prior=10, cv=2))
    assert list(table["row"]) == ["prior=1 unadapted", "prior=1 cv", "prior=10 unadapted", "prior=10 cv"]


def swept(options=None, **cv_by_value):
    points = [
        Outcome(f"beam={value}", {"beam": value}, made_result(value, {"unadapted": errors(8), "cv": errors(cv)}))
        for value, cv in cv_by_value.items()
    ]
    return Study(Points.of(points, options))


def test_a_choice_on_the_test_data_is_called_optimistic_and_corrected_for():
    study = swept(a=7, b=5, c=6)
    assert study.cells[1].test.p_corrected == pytest.approx(3 * 2 / 2**10)
    assert "optimistic" in views.caption(study)[-1]
    assert len(swept(StudyOptions(rows=["beam"]), a=7, b=5, c=6).cells) == 6


@pytest.mark.parametrize(
    ("baseline", "against"),
    [
        ("cv", ["kaldi cv", None, "native cv", "kaldi cv"]),
        ("native cv", ["native cv", "native cv", "native cv", None]),
        ("decoder=native", ["native unadapted", "native cv", None, "native unadapted"]),
    ],
)
def test_the_baseline_is_the_named_row(baseline, against):
    folders = made(), made(decoder="Native")
    asrlab("table", *folders, f"sweep.baseline={baseline}", "-o", "out")
    assert list(pandas.read_csv("out/table.csv")["against"].fillna("")) == [name or "" for name in against]
    assert "kaldi unadapted" in asrlab("table", *folders, "sweep.baseline=nothing", code=2).err


def test_an_amount_of_speech_is_a_curve_and_is_never_chosen():
    results = {m: made_result(m, {"unadapted": errors(8), "cv": errors(8 - int(m))}) for m in ("1", "4", "2")}
    study = Study(Points.of([Outcome(f"adapt.minutes={m}", {"adapt.minutes": m}, r) for m, r in results.items()]))
    (curve,) = (curve for curve in views.study_curves(study) if curve["name"] == "wer_by_minutes")
    assert curve["lines"]["cv"] == [[1, 35], [2, 30], [4, 20]] and len(curve["intervals"]["cv"]) == 3


def test_a_system_has_one_colour_in_every_plot():
    def svg(*names):
        lines = {name: [(1, 1), (2, 3)] for name in names}
        return plots.render({"name": "a", "x": "x", "y": "y", "log_x": False, "lines": lines})

    assert b"#d55e00" in svg("batch", "cv")["svg"] and b"#d55e00" in svg("native cv_k5")["svg"]
    assert b"#d55e00" not in svg("batch", "aggregated")["svg"]
    assert svg("cv")["pdf"].startswith(b"%PDF")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_table_compiles_with_any_names():
    folders = made("50%_&"), made("50%_&", seed=1, cv=5), made("b", "Native")
    asrlab("table", *folders, r"sweep.labels={cv:'[*a\\\\b] <$#>'}", "-o", "out")
    lines = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{out/table.tex}\end{document}"
    subprocess.run(["pdflatex", "-halt-on-error", write(Path("paper.tex"), lines)], check=True, capture_output=True)
    assert Path("paper.pdf").exists()


def test_a_users_names_stay_text():
    asrlab("table", made("=1+<b>"), made("b|c"), "sweep.labels={cv:'<i>x'}", "-o", "out")
    assert "<b>" not in Path("out/report.html").read_text() and "&lt;i&gt;x" in Path("out/report.html").read_text()
    assert "'=1+<b>" in Path("out/table.csv").read_text()
    assert r"b\|c" in Path("out/table.md").read_text()
