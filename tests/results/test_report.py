import csv
import json
import re
import shutil
from pathlib import Path

import pytest
from samples import asrlab, finish, free_port, living_processes, logged_runs, run, start, wait_until, write

from asrlab.results.report import columns
from asrlab.results.table_formats import Table
from asrlab.scoring.wer import align

pytestmark = pytest.mark.slow
HOSTILE = "<script>document.title='ran'</script> =1+1"


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    if shutil.which("chromium") is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser.new_page(viewport={"width": 1500, "height": 1200})
        browser.close()


def test_columns_show_what_was_fixed_and_broken():
    said = ["a", "b", "c", "d"]
    joined = columns(align(said, ["a", "x", "c", "d", "y"]), align(said, ["a", "b", "d"]))
    assert [column.verdict for column in joined] == ["right", "fixed", "broken", "right", "fixed"]


def test_a_table_stays_text_in_csv_and_latex():
    table = Table(["50%", "b"], [["=1+1", "-1.5"], ["@a_b", "\\x{}"]])
    assert list(csv.reader(table.csv().splitlines())) == [["50%", "b"], ["'=1+1", "-1.5"], ["'@a_b", "\\x{}"]]
    assert r"50\% & b" in table.latex() and r"@a\_b & \textbackslash{}x\{\}" in table.latex()


def test_the_report_in_a_browser(speech, page):
    header, *rows = speech.manifest.read_text().splitlines()
    write(Path("manifest.tsv"), "\n".join([header, f"{rows[0]} {HOSTILE}", *rows[1:]]))
    options = ["corpus.path=manifest.tsv", "normalise.keep_punctuation=true", "name=<b>mine</b>"]
    result = run("out", *speech.recipe, *options, "adapt.schemes=[batch,cv]")
    asrlab("report", "out", "-o", "report.html", "--audio")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("report.html").absolute().as_uri())
    assert page.title() == "asrlab: <b>mine</b>" and page.locator("script").count() == 0
    assert all(word in page.inner_text("body") for word in HOSTILE.split())
    assert f"{100 * result.system('cv')['wer']:.1f}" in page.locator("table").first.inner_text()
    assert page.evaluate("document.images.length && [...document.images].every(image => image.naturalWidth)")
    seconds = "a => new Promise(done => { a.onloadedmetadata = () => done(a.duration); a.preload = 'auto'; a.load() })"
    assert 2 < page.locator("audio").first.evaluate(seconds) < 3.5
    assert page.locator(".utterance:visible").count() == 10
    page.check("input[type=checkbox]")
    assert 0 < page.locator(".utterance:visible").count() < 10
    assert sum(not url.startswith("data:") for url in requests) == 1
    assert "'=1+1" in Path("report_files/confusions.csv").read_text()
    assert {"results.tex", "significance.csv", "wer_by_iteration.svg"} <= {
        p.name for p in Path("report_files").iterdir()
    }


def test_the_dashboard_shows_figures_and_a_ranking_without_a_click_then_curves_and_stops_cleanly(speech, page):
    recipe = [*speech.recipe, "workspace=workspace", "lm.order=1", "corpus.speakers=[a]", "adapt.iterations=1"]
    quick = [*recipe, "adapt.schemes=[cv]", "tracking.enabled=true"]
    results = [run("out", *recipe, "tracking.enabled=true", "name=my first run")]
    results += [run(name, *quick, f"estimator={name}") for name in ("cmllr", "mllr_map")]
    assert results[0].system("unadapted")["wer"] > results[0].system("cv")["wer"] > 0
    asrlab("run", "-m", *quick, "estimator.shape=full,bias", "out=sweep")
    sweep = json.loads(Path("sweep/sweep.json").read_text())
    server = start("ui", "--port", free_port())
    try:
        address = re.search(r"http\S+", server.stdout.readline())[0]
        page.goto(address, timeout=120_000)
        page.locator("[role=gridcell][col-id*=best_wer]").nth(3).wait_for(timeout=120_000)
        shown = {
            name: sorted(map(float, page.locator(f"[role=gridcell][col-id*={name}]").all_inner_texts()))
            for name in ("unadapted_wer", "best_wer")
        }
        best = [*(min(own["wer"] for own in result.final_systems()) for result in results), sweep["chosen"]["figure"]]
        assert shown["best_wer"] == sorted(round(100 * wer, 1) for wer in best)
        assert shown["unadapted_wer"] == [round(100 * results[0].system("unadapted")["wer"], 1)] * 4
        assert page.locator("[role=gridcell][col-id*=decoder_name]").all_inner_texts() == ["kaldi"] * 4
        assert len({name for name, _ in logged_runs()}) == 6
        page.goto(f"{address.partition('/runs')[0]}/runs/{sweep['mlflow_run_id']}")
        assert "estimator.shape=bias" in page.locator("pre", has_text="Chosen by").first.inner_text(timeout=120_000)
        page.goto(address)
        page.get_by_role("link", name="my first run").first.click(timeout=120_000)
        page.get_by_role("tab", name="Model metrics").click(timeout=120_000)
        for scheme in ("aggregated", "batch", "cv"):
            page.get_by_text(f"(wer/{scheme})").first.wait_for(timeout=120_000)
    finally:
        server.terminate()
    finish(server)
    wait_until(lambda: not living_processes(), 20)
