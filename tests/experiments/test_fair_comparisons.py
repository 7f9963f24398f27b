"""Compared systems differ only in what their names say, and no test data reach a figure."""

import json
import math
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from samples import asrlab, hypotheses, run, sentences, write, write_sentences

from asrlab import api
from asrlab.results.stored import Result

QUIET = "tracking.enabled=false"


@pytest.fixture
def lm():
    for seed, (role, language) in enumerate((("general", 0), ("adapt", 1), ("dev", 1), ("test", 1))):
        lines = sentences(900, seed, language)
        write_sentences(Path(role), [a + b + c for a, b, c in zip(*[iter(lines)] * 3, strict=True)])
    return [
        "recipe=lm_adaptation",
        "text.general=general",
        "text.adapt=adapt",
        "text.test=test",
        "method=[interpolate]",
    ]


def config_of(*overrides):
    return yaml.safe_load(asrlab("run", *overrides, "--cfg").out)


def parameters(result, system):
    return dict(np.load(result.folder / "models" / system / "s0.npz"))


def test_the_three_schemes_share_mllr_and_cv_map_adds_map(toy):
    default, mllr, with_map = (run(name, *toy.recipe, f"estimator={name}") for name in ("auto", "mllr", "mllr_map"))
    assert [system["name"] for system in default.final_systems()] == [
        "unadapted",
        "batch",
        "cv",
        "cv_map",
        "aggregated",
    ]
    for scheme in ("batch", "cv", "aggregated"):
        np.testing.assert_equal(parameters(default, scheme), parameters(mllr, scheme))
    np.testing.assert_equal(parameters(default, "cv_map"), parameters(with_map, "cv"))
    assert any(
        (a != b).any()
        for a, b in zip(parameters(default, "cv").values(), parameters(default, "cv_map").values(), strict=True)
    )
    assert "the system cv_map" in asrlab("save", "auto", "--speaker", "s0", "-o", "saved").out


@pytest.mark.parametrize(
    ("overrides", "schemes"),
    [
        ("recipe=speaker_adaptation estimator=cmllr", ["batch", "cv", "aggregated"]),
        ("recipe=demo", ["batch", "cv", "aggregated"]),
        ("recipe=transcribe model=sphinx", ["cv_map"]),
        ("recipe=transcribe model=ctc", ["cv"]),
    ],
)
def test_cv_map_is_a_default_only_where_the_estimator_is_auto(overrides, schemes):
    assert config_of(*overrides.split())["adapt"]["schemes"] == schemes


def test_cv_map_is_refused_where_map_cannot_follow():
    said = asrlab("run", "recipe=speaker_adaptation", "estimator=cmllr", "adapt.schemes=[cv_map]", "--cfg", code=2).err
    assert "needs MLLR" in said


def test_with_julius_every_view_measures_against_control(speech):
    options = ["decoder=julius", "corpus.speakers=[a]", "adapt.schemes=[batch]", "adapt.iterations=1", "workspace=here"]
    printed = asrlab("run", *speech.recipe, *options, "out=out").out
    result = Result.read("out")
    control, batch = result.system("control"), result.system("batch")
    assert result.data["verdict"]["baseline"] == "control"
    assert next(line for line in printed.splitlines() if line.startswith("batch")).split()[-3] == "control"
    metrics = dict(sqlite3.connect("here/mlflow.db").execute("SELECT key, value FROM latest_metrics"))
    assert metrics["unadapted_wer"] == round(100 * control["wer"], 1)
    assert metrics["gain"] == round(100 * max(1 - batch["wer"] / control["wer"], 0), 1)


def test_the_baselines_graph_never_saw_the_adaptation_text(speech):
    words = sorted(set(speech.text.read_text().split()))
    random = np.random.default_rng(0)
    write_sentences(Path("general"), [*([word] for word in words), *random.choice(words, (300, 8))])
    options = ["recipe=lm_adaptation", *speech.inputs, "text.general=general", f"text.adapt={speech.text}"]
    options += ["method=[interpolate]", "lm.max_ngrams=1500", f"workspace={speech.workspace}"]
    shared, apart = (run(f"share-{share}", *options, f"lm.share_graph={share}") for share in ("true", "false"))

    def graph(result, system):
        return json.loads((result.folder / f"models/.recognisers/{system}.json").read_text())["parts"]["graph"]

    assert graph(shared, "base") == graph(apart, "base") != graph(shared, "interpolate")
    assert hypotheses(shared)["base", 0] == hypotheses(apart)["base", 0]


def test_perplexities_of_a_sweep_are_over_the_union_of_the_vocabularies(lm):
    write(Path("adapt"), "the key\n" * 8)
    asrlab("run", "-m", *lm, "lm.vocab_size=3,100", "lm.export=[interpolate]", QUIET, "out=out")
    small, large = (api.read_arpa(next(Path("out").glob(f"*={size}-*/models/*.arpa"))) for size in (3, 100))
    repeated = Result.read(next(Path("out").glob("*=3-*"))).data["repeated"]
    lacking, logprobs = len(set(large.words) - set(small.words)), []
    for number, line in enumerate(Path("test").read_text().splitlines(), 1):
        words = ["<s>", *line.split(), "</s>"]
        if str(number) not in (*repeated["sentences"], *repeated["passages"]):
            for i in range(1, len(words)):
                share = 1 if words[i] in small.words else 1 / lacking
                logprobs.append(small.logprob(*words[max(i - 2, 0) : i + 1]) + math.log10(share))
    row = next(line for line in Path("out/summary.csv").read_text().splitlines() if "size=3,interpolate" in line)
    assert float(row.split(",")[2]) == pytest.approx(10 ** -np.mean(logprobs), rel=1e-4)


def test_the_perplexity_and_the_file_are_those_of_the_pruned_lm(lm):
    whole, pruned = (run(f"out{prune}", *lm, "lm.export=[interpolate]", f"lm.prune={prune}") for prune in (0, 1e-3))
    models = [api.read_arpa(result.folder / "models/interpolate.arpa") for result in (whole, pruned)]
    assert sum(models[1].sizes) < sum(models[0].sizes) / 2
    expected = api.perplexity(models[1], api.read_sentences("test")).perplexity
    assert pruned.system("interpolate")["perplexity"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("general", ["general", "capitals.arpa"])
def test_test_sentences_in_the_adaptation_text_do_not_reach_the_answer(general, lm):
    write(Path("words"), Path("general").read_text().upper())
    asrlab("lm", "train", "words", "--keep-case", "-o", "capitals.arpa")
    tested = Path("test").read_text().splitlines(keepends=True)
    write(Path("adapt"), Path("adapt").read_text() + "".join(tested[:100]))
    result = run("out", *lm, f"text.general={general}")
    system = result.system("interpolate")
    assert set(map(str, range(1, 101))) <= set(result.data["repeated"]["sentences"])
    assert result.data["verdict"]["figure"] == pytest.approx(system["perplexity_repeats"]["without_near"])
    assert result.data["verdict"]["figure"] > system["perplexity"]


def test_sentences_of_the_lms_text_inside_a_long_reference_are_left_out(toy):
    data = shutil.copytree(toy.data, "data")
    lines = Path(data, "text").read_text().splitlines()
    write(Path(data, "text"), "\n".join([f"{lines[0]} c d e f g", *lines[1:]]))
    write(Path("lm.txt"), "c d e f g\n" + "a b " * 9)
    result = run("out", *toy.recipe, "corpus.path=data", "text.general=lm.txt", "adapt.iterations=0")
    assert result.system("unadapted")["deletions"] == 5
    plain = run("plain", *toy.recipe, "text.general=lm.txt", "adapt.iterations=0")
    assert result.data["verdict"]["figure"] == plain.system("unadapted")["wer"]


@pytest.mark.parametrize("sweep", [[], ["-m", "decoder.beam=9,10"]])
def test_development_speech_that_is_test_speech_is_refused(sweep, toy):
    said = asrlab("run", *toy.recipe, f"corpus.dev={toy.data}", *sweep, "out=out", code=2).err
    assert "corpus.dev: the speech to recognise also has 8 of its utterances" in said


def test_a_converted_copy_of_test_speech_is_no_development_speech(speech):
    _, audio, _, text = speech.manifest.read_text().splitlines()[1].split("\t")
    samples, rate = soundfile.read(audio)
    soundfile.write("copy.flac", samples / 2, rate)
    write(Path("dev.csv"), f"audio,text\ncopy.flac,{text}\n")
    assert "the speech to recognise also has" in asrlab("run", *speech.recipe, "corpus.dev=dev.csv", code=2).err


def test_a_sweep_gives_each_test_set_a_verdict_and_a_search_tries_each_trial_on_all(lm):
    search = ["method.interpolate.weight=interval(0.1,0.9)", "sweep.trials=2", "text.test=test,dev", "seed=0,1"]
    printed = asrlab("run", "-m", *lm, *search, QUIET, "out=out").out
    record = json.loads(Path("out/sweep.json").read_text())
    assert len(record["points"]) == 8
    assert record["chosen"] is None
    assert [verdict["test_set"] for verdict in record["verdicts"]] == ["text.test=test", "text.test=dev"]
    assert not any("seed=" in line for line in printed.splitlines() if line.startswith("Chosen"))


def test_a_point_is_known_by_its_options_with_the_models_defaults_filled_in(toy):
    sweep = ["run", "-m", *toy.recipe, "adapt.iterations=0", QUIET, "out=out"]
    asrlab(*sweep, "decoder.beam=12,13")
    assert json.loads(Path("out/sweep.json").read_text())["default"].startswith("decoder.beam=13-")
    assert "0 of them already done" in asrlab(*sweep, "decoder.beam=12,13", "decoder.lattice_beam=6").err
    assert "2 of them already done" in asrlab(*sweep, "decoder.beam=12,13", "decoder.lattice_beam=10").err


def test_a_run_with_its_own_method_file_is_reproduced_and_overrides_mean_what_they_do_in_run(lm):
    write(Path("mine/method/e.yaml"), "e:\n  _target_: asrlab.lm.adapt.emphasis.Emphasis\n")
    write(Path("phrases"), "press pound key\nplease enter enter one\nnot your call\n")
    run(
        "out",
        "recipe=phrase_adaptation",
        *lm[1:4],
        "text.adapt=null",
        "text.phrases=phrases",
        "text.dev=dev",
        "--config-dir",
        "mine",
        "method=[e]",
    )
    asrlab("reproduce", "out", "normalise.language=no", "out=again")
    assert Result.read("again").config["normalise"]["language"] == "no"


def test_a_users_own_lm_is_not_cut_unless_that_is_asked_for(lm):
    asrlab("lm", "train", "general", "-o", "own.arpa")
    sizes = [
        config_of("recipe=speaker_adaptation", *overrides)["lm"]["vocab_size"]
        for overrides in ([], ["lm.path=own.arpa"], ["text.general=own.arpa"], ["lm.path=own.arpa", "lm.vocab_size=9"])
    ]
    assert sizes == [50000, None, None, 9]


@pytest.mark.parametrize("memory", [[], ["--memory", "1G"]])
def test_a_backward_lm_is_not_mixed_with_forward_text(memory, lm):
    write_sentences(Path("reversed"), (line.split()[::-1] for line in Path("adapt").read_text().splitlines()))
    asrlab("lm", "train", "reversed", "-o", "backward.arpa")
    command = ["lm", "adapt", "backward.arpa", "dev", "--method", "interpolate", "-o", "out.arpa"]
    assert "--direction backward" in asrlab(*command, *memory, code=2).err
    assert not Path("out.arpa").exists()


def test_a_backward_lm_gets_its_true_perplexity_or_none(lm):
    write_sentences(Path("reversed"), (line.split()[::-1] for line in Path("adapt").read_text().splitlines()))
    for name in ("reversed", "adapt"):
        asrlab("lm", "train", name, "-o", f"{name}.arpa")
    assert "--direction backward" in asrlab("lm", "ppl", "reversed.arpa", "test", code=2).err
    turned = asrlab("lm", "ppl", "reversed.arpa", "test", "--direction", "backward", "--json").json()["perplexity"]
    assert turned == pytest.approx(asrlab("lm", "ppl", "adapt.arpa", "test", "--json").json()["perplexity"], rel=0.05)
