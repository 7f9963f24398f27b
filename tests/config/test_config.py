import dataclasses
from pathlib import Path

import pytest
import yaml
from samples import asrlab, finish, run, start, write

from asrlab.config.axes import single
from asrlab.config.checking import build, import_target
from asrlab.config.files import CONF, RECIPES
from asrlab.config.recipes import compose_recipe
from asrlab.config.schema import check_config
from asrlab.pipeline.options import CombineOptions


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("", "which recipe?"),
        ("recipe=dmeo", 'Did you mean "demo"?'),
        ("recipe=demo adapt.iteration=2", 'Did you mean "adapt.iterations"?'),
        ("recipe=demo +adapt.fold=2", 'Did you mean "adapt.folds"?'),
        ("recipe=demo decoder=julis", 'Did you mean "julius"?'),
        ("recipe=demo corpus=data/test", "corpus.path=data/test"),
        ("recipe=demo adapt.schemes=[bacth]", 'Did you mean "batch"?'),
        ("recipe=demo adapt.folds=1", "at least 2"),
        ("recipe=demo adapt.folds=many", "It takes: int"),
        ("recipe=demo adapt.subset=11", "from 1 to adapt.folds"),
        ("recipe=demo decoder.beam=nan", "finite"),
        ("recipe=demo jobs=-1", "not be negative"),
        ("recipe=demo lm.order=6", "from 1 to 5"),
        ("recipe=demo encoding=klingon", "not known"),
        ("recipe=demo seed=1,2", "Add -m"),
        ("recipe=demo seed", "key=value"),
        ("recipe=demo decoder._target_=os.system", "a kind of Engine"),
        ("recipe=demo -m adapt.folds=2,0", "at least 2"),
        ("recipe=speaker_adaptation", "corpus.path"),
        ("recipe=speaker_adaptation corpus.path=nowhere", "no such file or folder"),
        ("recipe=lm_adaptation", "text.adapt=FILE"),
        ("recipe=understanding", "pairs.train=FILE"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(overrides, message):
    said = asrlab("run", *overrides.split(), code=2).err
    assert message in said and said.count("\n") == 1
    assert not list(Path().glob("workspace/cache/*")) and not Path("results").exists()


@pytest.mark.parametrize("recipe", sorted(path.stem for path in RECIPES.glob("*.yaml")))
def test_a_stored_config_is_checked_into_the_same_config(recipe):
    config = check_config(compose_recipe([f"recipe={recipe}"]))
    assert check_config(yaml.safe_load(yaml.safe_dump(config.resolved))) == config


@pytest.mark.parametrize(
    "path", sorted(CONF.glob("[cdem]*/*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}"
)
def test_a_group_lists_every_option_of_its_class_at_its_default(path):
    values = compose_recipe(["recipe=lm_adaptation", f"{path.parent.name}={path.stem}"])[path.parent.name]
    values = values[path.stem] if path.parent.name == "method" else values
    if path.parent.name == "executor":
        assert "launcher" in values
    elif path.parent.name == "combine":
        assert dataclasses.asdict(CombineOptions(values["path"])) == values
    else:
        assert build(object, dict(values), "") == (kind := import_target(values.pop("_target_"), ""))()
        assert values.keys() == dataclasses.asdict(kind()).keys()


@pytest.mark.parametrize("name", ["my data/録音 (2).csv", "a=b", "it's", "x\\y"])
def test_a_path_needs_no_quoting_for_hydra(name):
    overrides = single(["recipe=speaker_adaptation", f"corpus.path={name}"])
    assert compose_recipe(overrides)["corpus"]["path"] == name


def test_a_recipe_and_an_estimator_can_live_outside_the_package(toy, tmp_path):
    write(tmp_path / "mine/estimator/unchanged.yaml", "_target_: plugins.Unchanged\n")
    recipe = "defaults: [speaker_adaptation, _self_, override estimator: unchanged]\nadapt: {schemes: [batch]}\n"
    write(tmp_path / "mine/idle.yaml", recipe)
    result = run("out", "recipe=idle", "--config-dir", "mine", *toy.inputs)
    assert result.system("batch")["fallbacks"] == {"s0": ["nothing done"], "s1": ["nothing done"]}


def test_help_loads_no_library(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    said = finish(start("--help"))
    assert "reproduce" in said.out and "argparse" in said.err
    assert not any(name in said.err for name in ("numpy", "hydra", "mlflow"))
