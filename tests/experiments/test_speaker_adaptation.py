"""On real speech, through real decoders."""

import hashlib
import http.server
import shutil
import tarfile
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import AN4, asrlab, computed, errors, hypotheses, needs_shared, run, timed_words, write

from asrlab.corpus.reading import read_corpus
from asrlab.models.gmm.sphinx.files import write_sphinx

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def first(speech, tmp_path_factory):
    return run(tmp_path_factory.mktemp("first"), *speech.recipe)


def rows(speech):
    return [line.split("\t") for line in speech.manifest.read_text().splitlines()]


def write_rows(table):
    return write(Path("manifest.tsv"), "".join("\t".join(row) + "\n" for row in table))


def test_the_result_holds_each_scheme_at_each_iteration_and_its_figures_can_be_checked(first):
    found = hypotheses(first)
    assert list(found) == [("unadapted", 0), *((n, i) for n in ("batch", "cv", "aggregated") for i in (1, 2))]
    assert found["aggregated", 1] == found["batch", 1]
    for system in first.systems:
        for suffix in ("", ".trn"):
            files = [first.folder / f"{name}{suffix}" for name in ("reference/text", system["hypotheses"])]
            assert asrlab("score", *files, "--json").json().items() <= system.items()
        assert sum(own["words"] for own in system["speakers"].values()) == system["words"]
        assert system["wer_interval"][0] <= system["wer"] <= system["wer_interval"][1]
    ctm = [line.split() for line in (first.folder / "cv.2/text.ctm").read_text().splitlines()]
    assert [row[4] for row in ctm] == [word for words in found["cv", 2].values() for word in words]
    assert first.system("cv")["wer"] < first.system("unadapted")["wer"]


def test_a_second_run_computes_nothing_and_a_change_only_what_depends_on_it(first, speech):
    moved = shutil.copy(speech.text, "moved.txt")
    again = run("out", *speech.recipe, f"text.general={moved}", "jobs=2", "decoder.timeout=99")
    assert computed(again) == set() and hypotheses(again) == hypotheses(first)
    assert computed(run("out", *speech.recipe, "adapt.schemes=[cv]", "adapt.folds=2")) == {"adapt", "lattice_decode"}


def test_neither_scrambled_references_nor_two_jobs_change_a_hypothesis(first, speech):
    header, *table = rows(speech)
    scrambled = [[*row[:3], other[3]] for row, other in zip(table, table[3:] + table[:3], strict=True)]
    own = run("out", *speech.recipe, f"corpus.path={write_rows([header, *scrambled[::-1]])}", "workspace=new", "jobs=2")
    assert hypotheses(own) == hypotheses(first) and own.system("cv")["wer"] > 0.6


def test_empty_silent_and_lonely_utterances_are_reported_and_shift_nothing(first, speech):
    soundfile.write("zeros.wav", np.zeros(16000), 16000)
    soundfile.write("短い one.wav", np.full(100, 0.1), 16000)
    table = [row for row in rows(speech) if row[2] != "b"]
    table += [
        ["z1", "zeros.wav", "c", "one two"],
        ["z2", "短い one.wav", "c", "three"],
        ["z3", table[1][1], "d/..", ""],
    ]
    own = run("out", *speech.recipe, f"corpus.path={write_rows(table)}")
    for name, found in hypotheses(own).items():
        assert found["z1"] == found["z2"] == [] and found["z3"]
        assert all(found[row[0]] == hypotheses(first)[name][row[0]] for row in table[1:-3])
    system = own.system("cv")
    assert list(system["failed"]) == ["z1", "z2"] and system["speakers"]["c"]["deletions"] == 3
    assert "left unadapted" in " ".join(system["fallbacks"]["d/.."])


def check_scores_change_without_harm(result):
    names = [system["name"] for system in result.final_systems()]
    baseline = "control" if "control" in names else "unadapted"
    for name in set(names) - {"unadapted", "control", "rover"}:
        assert timed_words(result, name) != timed_words(result, baseline)
        assert errors(result, name) <= errors(result, baseline) + 1
    assert not any(system["failed"] for system in result.systems)


@pytest.mark.parametrize("decoder", ["julius", "pocketsphinx"])
@pytest.mark.parametrize("fast", [True, False])
def test_other_decoders_adapt_too(decoder, fast, speech):
    options = ["corpus.speakers=[a]", f"adapt.fast={fast}", *["decoder.beam=400"] * (decoder == "julius")]
    options += [] if fast else ["adapt.iterations=1", "adapt.folds=2"]
    own = run("out", *speech.recipe, f"decoder={decoder}", *options)
    assert [s["name"] for s in own.final_systems()] == ["unadapted", *["control"] * fast, "batch", "cv", "aggregated"]
    check_scores_change_without_harm(own)


@pytest.mark.parametrize(
    "options",
    [
        "estimator=cmllr adapt.schemes=[batch,cv,aggregated]",
        "estimator=map adapt.schemes=[cv] adapt.realign=true",
        "estimator=mllr_map adapt.schemes=[cv,cv_lm,oracle] estimator.confidence=1",
        "estimator.shape=block adapt.schemes=[aggregated] adapt.rover=true adapt.refresh=[1]",
    ],
)
def test_each_estimator_and_variant_runs_in_its_loops(options, speech):
    own = run("out", *speech.recipe, "corpus.speakers=[a]", *options.split())
    check_scores_change_without_harm(own)
    assert {s["name"] for s in own.systems if s.get("oracle")} == ({"oracle"} if "oracle" in options else set())
    assert ("rover" in options) == any(s["name"] == "rover" for s in own.systems)


def test_an_exported_model_decodes_as_the_run_did(speech):
    recipe = [*speech.recipe, "corpus.speakers=[b]", "adapt.fast=false", "adapt.schemes=[batch]"]
    adapted = run("adapted", *recipe, "adapt.iterations=1")
    asrlab("export", "adapted", "-o", "model")
    again = run("again", *recipe, "model.path=model", "adapt.iterations=0")
    assert (again.folder / "unadapted.0/text.ctm").read_text() == (adapted.folder / "batch.1/text.ctm").read_text()
    assert "not empty" in asrlab("export", "adapted", "-o", "model", code=2).err


@pytest.mark.parametrize(("recipe", "lines"), [("wer_by_iteration", 9), ("wer_by_folds", 5)])
def test_the_recipes_for_the_papers_figures(recipe, lines, toy):
    own = run("out", f"recipe={recipe}", *toy.inputs, "corpus.speakers=[s0]")
    assert len(next(curve for curve in own.data["curves"] if curve["name"] == recipe)["lines"]["cv"]) == lines
    assert Path("out", f"{recipe}.svg").exists()


def test_the_demo(speech):
    options = ["corpus.part=tune", "lm.vocab_size=300", "lm.max_ngrams=3000", "adapt.iterations=1", "adapt.folds=2"]
    said = asrlab("run", "recipe=demo", *options, "adapt.schemes=[cv]", "model.new_words=none", "out=out")
    rates = {line.split()[0]: float(line.split()[2]) for line in said.out.split("\n\n")[1].splitlines()[2:]}
    assert rates["base"] > rates["unadapted"] > rates["cv"] / 0.8
    assert said.out.startswith("\nThe system cv is best") and "asrlab ui" in said.out


def test_librispeech_is_downloaded_once_and_checked(speech, tmp_path):
    corpus, folder = read_corpus(speech.manifest), tmp_path / "LibriSpeech/dev-clean/7/11"
    write(folder / "7-11.trans.txt", f"7-11-0000 {corpus.references[corpus.utterances[0].id].upper()}\n")
    soundfile.write(folder / "7-11-0000.flac", *soundfile.read(corpus.utterances[0].audio.source))
    with tarfile.open("dev-clean.tar.gz", "w:gz") as archive:
        archive.add("LibriSpeech")
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        recipe = ["recipe=librispeech", f"corpus.url=http://127.0.0.1:{server.server_port}", *speech.inputs[1:]]
        recipe += ["adapt.iterations=0", "tracking.enabled=false"]
        write(tmp_path / "md5sum.txt", "0123  dev-clean.tar.gz\n")
        assert "checksum" in asrlab("run", *recipe, code=1).err
        checksum = hashlib.md5(Path("dev-clean.tar.gz").read_bytes()).hexdigest()
        write(tmp_path / "md5sum.txt", f"{checksum}  dev-clean.tar.gz\n")
        assert list(run("out", *recipe).system("unadapted")["speakers"]) == ["7"]
        server.shutdown()
    assert computed(run("out", *recipe)) == set()


@needs_shared
def test_a_real_kaldi_system_adapts_and_is_exported():
    recipe = ["recipe=speaker_adaptation", "model=kaldi", f"corpus.path={AN4}/data/test", "corpus.speakers=[mjgm]"]
    recipe += ["adapt.fast=false", "adapt.schemes=[batch]"]
    adapted = run("adapted", *recipe, f"model.path={AN4}/exp/tri2", "adapt.iterations=1")
    asrlab("export", "adapted", "-o", "model")
    others = [
        f"model.lang={AN4}/data/lang",
        f"model.graph={AN4}/exp/tri2/graph",
        f"model.mfcc_config={AN4}/conf/mfcc.conf",
    ]
    again = run("again", *recipe, "model.path=model", *others, "adapt.iterations=0")
    assert hypotheses(again)["unadapted", 0] == hypotheses(adapted)["batch", 1]


def test_the_oracle_is_not_held_back_by_the_first_passs_lattices(speech):
    options = [*speech.recipe, "corpus.speakers=[a]", "adapt.schemes=[oracle]", "adapt.iterations=1"]
    narrow = run("narrow", *options, "decoder.lattice_beam=0.01")
    full = run("full", *options, "adapt.fast=false")
    assert hypotheses(narrow)["oracle", 1] == hypotheses(full)["oracle", 1] != hypotheses(narrow)["unadapted", 0]


@pytest.mark.parametrize("decoder", ["kaldi", "pocketsphinx"])
def test_a_sphinx_model_with_its_streams_in_another_order_decodes_alike(decoder, speech, english):
    a, b, c = english.gaussians
    write_sphinx(english.with_gaussians([b, a, c]), Path("model"))
    data, size = Path("model/sendump").read_bytes(), 3 * 128 * len(english.state_phones)
    write(Path("model/sendump"), data[:-size] + np.frombuffer(data[-size:], "u1").reshape(3, -1)[[1, 0, 2]].tobytes())
    params = Path("model/feat.params").read_text()
    write(Path("model/feat.params"), params.replace("0-12/13-25/", "13-25/0-12/") + "-topn 2\n")
    options = [*speech.recipe, "corpus.speakers=[a]", "adapt.iterations=0", f"decoder={decoder}"]
    swapped = run("swapped", *options, "model.path=model")
    assert hypotheses(swapped) == hypotheses(run("plain", *options)) and "-topn" in swapped.data["notes"][0]
