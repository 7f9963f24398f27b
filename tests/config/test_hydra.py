"""What works in a Hydra application works in a recipe."""

import shutil
from pathlib import Path

import pytest
import yaml
from samples import asrlab, finish, run, sentences, start, write, write_sentences

ORDERS = "hydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      lm.order: 1,2\n"
EXTENDS = "defaults: [lm_adaptation, _self_]\n"


def configs(*arguments):
    return list(yaml.safe_load_all(asrlab("run", "--cfg", "--config-dir", "mine", *arguments).out))


def config(*arguments):
    (only,) = configs(*arguments)
    return only


@pytest.fixture(autouse=True)
def _own_recipes():
    write(Path("mine/orders.yaml"), EXTENDS + ORDERS)
    write(Path("mine/child.yaml"), "defaults: [orders, _self_]\nseed: 4\n")
    write(Path("mine/study/orders.yaml"), f"# @package _global_\n{ORDERS}")


@pytest.mark.parametrize(
    ("arguments", "orders"),
    [
        ("recipe=orders", [1, 2]),
        ("recipe=child", [1, 2]),
        ("-m recipe=lm_adaptation +study=orders", [1, 2]),
        ("-m recipe=orders,child", [1, 2, 1, 2]),
        ("recipe=child lm.order=4", [4]),
        ("-m recipe=lm_adaptation lm.order=1,2 lm.order=4", [4]),
    ],
)
def test_a_sweep_comes_from_any_part_of_the_config(arguments, orders):
    assert [point["lm"]["order"] for point in configs(*arguments.split())] == orders


def test_recipes_with_different_sweeps_are_refused():
    said = asrlab("run", "--config-dir", "mine", "-m", "recipe=orders,lm_adaptation", code=2).err
    assert "different hydra.sweeper.params" in said


def test_a_recipe_chooses_the_launcher_the_search_and_the_folder():
    launcher = "defaults: [lm_adaptation, override hydra/launcher: submitit_slurm, _self_]\n"
    values = "hydra: {launcher: {partition: long}, run: {dir: here}}\nsweep: {trials: 3}\n"
    write(Path("mine/cluster.yaml"), launcher + values)
    composed = config("recipe=cluster")
    assert (composed["executor"]["launcher"], composed["executor"]["partition"]) == ("submitit_slurm", "long")
    assert composed["sweep"]["trials"] == 3
    assert Path(composed["out"]).name == "here"


def test_the_first_config_of_a_process_has_no_key_of_hydras_own_launcher():
    composed = yaml.safe_load(finish(start("run", "--cfg", "recipe=lm_adaptation", "executor=slurm")).out)
    assert "_target_" not in composed["executor"]


def test_a_users_own_variable_works_and_a_mistyped_key_does_not():
    write(Path("mine/recipe/study.yml"), EXTENDS + "data: ${hydra:runtime.cwd}/a\ntext: {test: '${data}/test'}\n")
    assert config("recipe=study")["text"]["test"] == str(Path("a/test").absolute())
    assert config("recipe=study", "data=/b")["text"]["test"] == "/b/test"
    write(Path("mine/typo.yaml"), EXTENDS + "sead: 3\n")
    assert 'Did you mean "seed"?' in asrlab("run", "--config-dir", "mine", "recipe=typo", code=2).err


@pytest.mark.parametrize("name", ["1.10", "2024_01_05", "010", "1e3"])
def test_a_key_that_takes_text_keeps_it_as_typed(name):
    composed = config("recipe=speaker_adaptation", f"out={name}", f"name={name}", f"corpus.speakers=[{name}]")
    assert (Path(composed["out"]).name, composed["name"], composed["corpus"]["speakers"]) == (name, name, [name])
    write(Path("mine/named.yaml"), f"{EXTENDS}name: {name}\n")
    assert config("recipe=named")["name"] == name


def test_a_recipe_extends_the_shipped_one_of_its_name_in_any_encoding():
    write(Path("own/lm_adaptation.yaml"), f"{EXTENDS}name: crème brûlée\n".encode("cp1252"))
    assert config("recipe=own/lm_adaptation.yaml")["name"] == "crème brûlée"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("recipe=bare.yaml", "defaults:\n  - speaker_adaptation"),
        ("-m recipe=demo decoder.lm_weight=range(15,5)", "the range is empty"),
        ("-m recipe=demo seed=1,2 executor=joblib executor.n_jobs=null", "executor.n_jobs"),
        ("recipe=demo decoder=whisper model=ctc", "decoder=whisper brings its own model"),
    ],
)
def test_what_cannot_work_gets_one_message(arguments, message):
    write(Path("bare.yaml"), "seed: 1\n")
    assert message in asrlab("run", *arguments.split(), code=2).err


def test_a_models_defaults_follow_a_choice_that_a_users_group_makes():
    write(Path("mine/system/big.yaml"), "# @package _global_\ndefaults: [override /decoder: whisper]\n")
    through_group = config("recipe=speaker_adaptation", "+system=big")
    assert through_group == config("recipe=speaker_adaptation", "decoder=whisper")
    assert "Affine" in through_group["estimator"]["_target_"]


def test_a_repeat_follows_the_environment_variable_that_named_its_data(monkeypatch):
    for seed, role in enumerate(("general", "adapt", "test")):
        write_sentences(Path("first", role), sentences(80, seed))
    paths = "".join(f"  {role}: ${{oc.env:DATA}}/{role}\n" for role in ("general", "adapt", "test"))
    write(Path("mine/portable.yaml"), f"{EXTENDS}text:\n{paths}")
    monkeypatch.setenv("DATA", "first")
    run("out", "--config-dir", "mine", "recipe=portable", "method=merge")
    shutil.move("first", "second")
    monkeypatch.setenv("DATA", "second")
    assert "are the same" in asrlab("reproduce", "out").out
