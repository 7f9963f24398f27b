"""A run, a sweep and `reproduce` go by one record of the inputs."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest
import soundfile
from samples import asrlab, computed, run, sentences, write, write_sentences
from toy_models import write_toy

from asrlab.engines.julius.program import wheel_file

pytestmark = pytest.mark.slow
PLUGIN = """
from dataclasses import dataclass
from amount import SHIFT
from asrlab import api

@dataclass(frozen=True)
class Mine(api.Estimator):
    def bind(self, model, stream):
        old = model.gaussians[stream]
        return lambda _: api.Estimate(api.Gaussians(old.means + {}, old.variances))
"""


def append(path, text):
    return lambda: write(Path(path), (Path(path).read_text() if Path(path).exists() else "") + text)


def notices(recipe, changes):
    """`changes` has the input's role, the edit, and a stage that must be computed again."""
    sweep = ["run", "-m", *recipe, "tracking.enabled=false", "out=sweep"]
    asrlab(*sweep)
    assert "1 of them already done" in asrlab(*sweep).err
    before = run("out", *recipe)
    for role, edit, stage in changes:
        edit()
        shutil.copytree("out", "before", dirs_exist_ok=True)
        after = run("out", *recipe)
        assert after.data["inputs"][role] != before.data["inputs"].get(role)
        assert stage is None or stage in computed(after), role
        assert "0 of them already done" in asrlab(*sweep).err, role
        assert f"input {role} differs" in asrlab("reproduce", "before", "--use-cache", code=None).out
        before = after


def test_each_file_of_a_kaldi_system_and_corpus_is_noticed():
    toy = write_toy(Path("toy").absolute())
    data, system = toy.data, toy.system
    write(Path("stats"), f"[\n{'0 ' * 13}1\n{'1 ' * 13}0 ]\n")
    notices(
        [*toy.recipe, "adapt.iterations=0"],
        [
            ("corpus.audio", lambda: shutil.copyfile(data / "s0-3.ark", data / "s0-0.ark"), "features"),
            ("corpus.text", lambda: write(data / "text", (data / "text").read_text().replace(" a", " b")), None),
            ("corpus.lists", append(data / "cmvn.scp", f"s0 {Path('stats').absolute()}\n"), "features"),
            ("model.options", lambda: write(system / "cmvn_opts", "--norm-means=true\n"), "features"),
            ("model.options", append("toy/conf/mfcc.conf", "--low-freq=40\n"), "features"),
            ("model.lexicon", append("toy/data/lang/phones/align_lexicon.txt", "b b B B\n"), "lexicon"),
            ("model.graph_tables", lambda: write(system / "graph/words.txt", "<eps> 0\nb 1\na 2\n"), "decode"),
            ("model", append(system / "final.mdl", " "), "decode"),
        ],
    )


def test_audio_outside_the_manifests_folder_and_nested_jconf_files_are_noticed():
    samples, rate = soundfile.read(wheel_file("wav/sample.wav"))
    soundfile.write("a.wav", samples, rate)
    write(Path("corpus/list.csv"), "audio,text\n../a.wav,今日 は\n")
    write(Path("lexicon"), "今日 ky o:\nは w a\n")
    write(Path("text"), "今日 は\n")
    write(Path("main.jconf"), "-C inner.jconf\n")
    write(Path("inner.jconf"), "-b 300\n")
    recipe = ["recipe=speaker_adaptation", "adapt.iterations=0", "corpus.path=corpus/list.csv", "text.general=text"]
    recipe += ["model=htk", f"model.path={wheel_file('models/hmmdefs_monof_mix16_gid.binhmm')}"]
    notices(
        [*recipe, "model.lexicon=lexicon", "decoder=julius", "decoder.jconf=main.jconf"],
        [
            ("corpus.audio", lambda: soundfile.write("a.wav", samples[::-1], rate), "features"),
            ("decoder.files", append("inner.jconf", "-b2 20\n"), "decode"),
        ],
    )


def test_texts_and_a_methods_own_file_are_noticed():
    for seed, role in enumerate(("general", "adapt", "test")):
        write_sentences(Path(role), sentences(60, seed))
    write(Path("words"), "the\n")
    recipe = ["recipe=lm_adaptation", *(f"text.{role}={role}" for role in ("general", "adapt", "test"))]
    recipe += ["method=cooccurrence", *(f"method.cooccurrence.{key}=1" for key in ("omega", "alpha", "lam"))]
    changes = [(f"text.{role}", append(role, "key call\n"), "text") for role in ("general", "adapt", "test")]
    changes.append(("method.cooccurrence", append("words", "to\n"), "lm_adapt"))
    notices([*recipe, "method.cooccurrence.independent_words=words"], changes)


def test_plug_ins_of_one_name_differ_and_so_does_an_edited_one_or_what_it_imports(toy, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def edit(name, text):
        write(Path(f"{name}.py"), text)
        importlib.invalidate_caches()
        for module in ("amount", "calm", "wild"):
            sys.modules.pop(module, None)

    for name, text in {"amount": "SHIFT = 0", "calm": PLUGIN.format("0"), "wild": PLUGIN.format("25")}.items():
        edit(name, text)
    recipe = [*toy.inputs, "recipe=speaker_adaptation", "adapt.schemes=[batch]", "adapt.iterations=1"]
    recipe += ["adapt.fast=false", "--config-dir", "."]
    rates = []
    for name in ("calm", "wild"):
        write(Path(f"estimator/{name}.yaml"), f"_target_: {name}.Mine\n")
        rates.append(run("out", *recipe, f"estimator={name}").system("batch")["wer"])
    assert rates[0] == 0 < rates[1]
    changes = [lambda: edit("calm", PLUGIN.format("SHIFT")), lambda: edit("amount", "SHIFT = 9")]
    notices([*recipe, "estimator=calm"], [("estimator.plugin", change, "adapt") for change in changes])


@pytest.mark.parametrize("figure", ["coverage", "wer"])
def test_reproduce_names_any_figure_that_changed_and_the_file(figure):
    toy = write_toy(Path("toy").absolute())
    general = write_sentences(Path("general"), sentences(200))
    if figure == "coverage":
        run("out", "recipe=search_space", "text.general=general", "search.phrases=20")
        changed = write_sentences(general, sentences(30))
    else:
        run("out", *toy.recipe, "adapt.iterations=0")
        changed = write(toy.data / "text", (toy.data / "text").read_text().replace(" a", " b"))
    said = asrlab("reproduce", "out", code=1).out
    assert f"{figure} was" in said and str(changed.absolute()) in said


def test_what_is_given_but_not_used_is_named_and_a_guess_is_counted_in_every_run(toy):
    write(Path("text"), "a b\nb café\n".encode("cp1252"))
    options = ["adapt.iterations=0", "text.general=text", "text.phrases=text", f"model.graph={toy.system}/graph"]
    for _ in range(2):
        result = run("out", *toy.recipe, *options)
        assert "this run does not use text.phrases, model.graph." in result.data["notes"]
        assert sum("cp1252" in own["note"] for own in result.data["counted"]) == 1
        assert "was guessed to be cp1252" in Path("out/report.html").read_text()
    assert str(toy.data / "s0-0.ark") in json.loads(Path("out/inputs.json").read_text())["files"]["corpus.audio"]
