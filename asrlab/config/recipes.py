"""Composing a recipe and its overrides with Hydra."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from asrlab.asr.engine import Engine
from asrlab.asr.source import ModelSource
from asrlab.config.axes import grid, read_axes
from asrlab.config.checking import CONF, RECIPES, build, check_yaml, current_target, import_target
from asrlab.config.default_model import default_model
from asrlab.config.saved import SAVED_GROUPS, with_saved
from asrlab.config.stored import TEMPLATES
from asrlab.core.errors import InputError, nearest, require, require_choice
from asrlab.pipeline.options import AdaptOptions
from asrlab.results.stored import flatten
from asrlab.text.textfile import read_text

Composed = dict[tuple[Any, ...], Any]
"""Keeps what Hydra composed, for the next point of a sweep."""


def expand(overrides: Sequence[str], sweeping: bool) -> list[tuple[str, list[str]]]:
    """Return each point of a grid: its name, made of the overrides that differ, and all its overrides."""
    return [(setting.name, setting.overrides) for setting in grid(read_axes(overrides, sweeping, [CONF]))]


def _recipe_file(name: str | None, folders: Sequence[Path]) -> Path:
    known = {path.stem: path for folder in (RECIPES, *folders) for path in sorted(folder.glob("*.yaml"))}
    if name is None:
        raise InputError(f"which recipe? Add recipe=NAME, one of: {', '.join(known)}.")
    if name.endswith(".yaml"):
        require(Path(name).is_file(), f"recipe: {name} does not exist. Check the path.")
        return Path(name).absolute()
    require(name in known, f'recipe: "{name}" is not known. {nearest(name, known)}')
    return known[name].absolute()


def _named_recipe(overrides: Sequence[str], folders: Sequence[Path]) -> Path:
    names = [override.partition("=")[2].strip("\"'") for override in overrides if override.startswith("recipe=")]
    return _recipe_file(names[-1] if names else None, folders)


def recipe_sweep(overrides: Sequence[str], folders: Sequence[Path]) -> tuple[bool, list[str]]:
    """Return whether the recipe's `hydra.mode` is MULTIRUN, and the overrides of its `hydra.sweeper.params`."""
    try:
        check_yaml(_named_recipe(overrides, folders))
        hydra = yaml.safe_load(read_text(_named_recipe(overrides, folders)))["hydra"]
        params = (hydra.get("sweeper") or {}).get("params") or {}
        given = {override.partition("=")[0].lstrip("+") for override in overrides}
        swept = [f"{key}={value}" for key, value in params.items() if key.lstrip("+") not in given]
        return str(hydra.get("mode")).upper() == "MULTIRUN", swept
    except (InputError, YAMLError, LookupError, TypeError, AttributeError):  # composing names what is wrong
        return False, []


def _only_sets_a_value(override: str, others: Sequence[str], folders: Sequence[Path]) -> bool:
    key = override.partition("=")[0]
    is_group = any((folder / key).is_dir() for folder in folders)
    is_plain = re.fullmatch(r"[\w.]+", key) and not is_group and "{" not in override
    return bool(is_plain) and not any(other[0] in "+~" for other in others)


def _check_choices(overrides: Sequence[str], folders: Sequence[Path]) -> None:
    for override in overrides:
        group, _, value = override.lstrip("+").partition("=")
        known = (
            [path.stem for folder in folders for path in (folder / group).glob("*.yaml")]
            if group.isidentifier()
            else []
        )
        for choice in re.findall(r"[^\[\],\s\"']+", value) if known else ():
            hint = f"For a file, write {group}.path={choice}." if re.search("[/.]", choice) else nearest(choice, known)
            require(choice in known, f'{group}: "{choice}" is not known. {hint}')


def with_schemes(values: dict[str, Any], folders: Sequence[Path] = (CONF,)) -> dict[str, Any]:
    """Add the options of the schemes that `adapt.schemes` names: their files' values, then any that are set already."""
    adapt = values.get("adapt")
    if not isinstance(adapt, dict):
        return values
    files = {path.stem: path for folder in reversed(folders) for path in (folder / "scheme").glob("*.yaml")}
    given, names, schemes = values.get("scheme") or {}, adapt.get("schemes", AdaptOptions().schemes), {}
    require(isinstance(given, dict), "scheme is a group of options. Choose schemes with adapt.schemes=[NAME].")
    names = list(map(str, names if isinstance(names, list) else [names]))
    if "auto" in names:
        estimator = import_target(values["estimator"]["_target_"], "estimator._target_")
        suited = "cv_map" if getattr(estimator, "map_by_default", False) else "cv"
        names = [suited if name == "auto" else name for name in names if name != "auto" or suited not in names]
    for name in names:
        set_options = given.get(name) or {}
        if "_target_" not in set_options:
            require_choice("adapt.schemes", name, files)
            try:
                set_options = {**yaml.safe_load(read_text(files[name]))[name], **set_options}
            except (YAMLError, LookupError, TypeError):
                raise InputError(
                    f"{files[name]}: expected `{name}:` with its options below it. Mend the file."
                ) from None
        schemes[name] = set_options
    return {**values, "adapt": {**adapt, "schemes": names}, "scheme": schemes}


def _set_scheme_options(values: dict[str, Any], overrides: Sequence[str]) -> None:
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        _, name, option = [*override.key_or_group.split(".", 2), ""][:3]
        require(
            option and name in values.get("scheme", {}),
            f"{override.key_or_group} is not an option of a scheme that adapt.schemes names.",
        )
        values["scheme"][name][option] = override.value()


def _group_choices(overrides: Sequence[str]) -> list[str]:
    return [override for override in overrides if (CONF / override.partition("=")[0]).is_dir()]


def _with_model_defaults(overrides: Sequence[str], composed: Callable[[Sequence[str]], dict[str, Any]]) -> list[str]:
    """Add the choices of other groups that the model brings with it, where the user made none."""
    model_keys = [override for override in overrides if override.startswith(("model.path=", "model.sat="))]
    try:
        values = composed([*_group_choices(overrides), *model_keys])
        source = build(Engine, values["decoder"], "decoder.").model_source(
            build(ModelSource, values["model"], "model.")
        )
    except InputError:  # checking the whole config reports it
        return list(overrides)
    defaults = dict(source.group_defaults())
    if values.get("recogniser"):
        defaults.pop("decoder", None)
    if defaults.get("decoder") == "julius_system":
        overrides = [override for override in overrides if override != "decoder=julius"]
    if "adapt" not in values:
        defaults.pop("adapt", None)
    # A recipe's own choice of estimator stands if it is a plug-in, or already suits the model.
    estimator = values["estimator"]["_target_"]
    if not estimator.startswith("asrlab.") or current_target(estimator) not in _replaceable_estimators(defaults):
        defaults.pop("estimator", None)
    chosen = {override.partition("=")[0] for override in overrides}
    return [*(f"{group}={choice}" for group, choice in defaults.items() if group not in chosen), *overrides]


def _replaceable_estimators(defaults: Mapping[str, str]) -> list[str]:
    """Return the classes of the estimators that give way to a model's default."""
    names = (
        ("auto", "mllr_map") if defaults.get("estimator") == "cmllr" else ("auto", "mllr_map", "mllr", "map", "cmllr")
    )
    return [yaml.safe_load(read_text(CONF / "estimator" / f"{name}.yaml"))["_target_"] for name in names]


def _by_hydra(recipe: Path, folders: tuple[Path, ...], overrides: tuple[str, ...]) -> Any:
    search_path = "hydra.searchpath=" + json.dumps([f"file://{folder}" for folder in folders], ensure_ascii=False)
    with initialize_config_dir(str(recipe.parent), version_base="1.3"):
        return compose(recipe.stem, [search_path, *overrides])


def _templates(config: Any) -> dict[str, Any]:
    """Return the values that come from the environment, with each ${oc.env:NAME} still in them."""
    written = json.dumps(OmegaConf.to_container(config)).replace("${oc.env:", "\\\\${oc.env:")
    values: Any = OmegaConf.to_container(OmegaConf.create(json.loads(written)), resolve=True)
    return {key: value for key, value in flatten(values) if "${oc.env:" in str(value)}


def compose_recipe(
    overrides: Sequence[str], config_dirs: Sequence[Path] = (), earlier: Composed | None = None
) -> dict[str, Any]:
    """Return the recipe named by `recipe=` with the other overrides applied, as plain values."""
    recipe, kept = _named_recipe(overrides, config_dirs), {} if earlier is None else earlier
    check_yaml(recipe)
    folders = [*(folder.absolute() for folder in config_dirs), CONF, RECIPES]
    rest = [re.sub(r"^method=(\w+)$", r"method=[\1]", o) for o in overrides if not o.startswith("recipe=")]
    if recipe == RECIPES / "transcribe.yaml":
        rest = [*default_model(rest), *rest]
    # Hydra would take these keys for groups wherever a folder of that name lies beside a recipe.
    folder_keys = [override for override in rest if override.startswith(("out=", "workspace="))]
    scheme_keys = [override for override in rest if override.lstrip("+").startswith("scheme.")]
    rest = [override for override in rest if override not in (*folder_keys, *scheme_keys)]
    require(
        not any(re.match(r"\+*scheme=", override) for override in rest), "choose schemes with adapt.schemes=[NAME]."
    )
    _check_choices(rest, [recipe.parent, *folders])
    recogniser_keys = [override for override in rest if override.startswith("recogniser=")]
    has_recogniser = bool(recogniser_keys) or "recogniser:" in read_text(recipe)

    def composed(chosen: Sequence[str]) -> dict[str, Any]:
        """Return the composed config, with the options of any saved recogniser."""
        if not has_recogniser:
            return by_hydra(chosen)
        of_saved = [override for override in chosen if re.split("[.=]", override.lstrip("+"))[0] in SAVED_GROUPS]
        values = by_hydra([*recogniser_keys, *(override for override in chosen if override not in of_saved)])
        return with_saved(values, of_saved) if values.get("recogniser") else by_hydra(chosen)

    def by_hydra(chosen: Sequence[str]) -> dict[str, Any]:
        """Return the config as Hydra composes it.

        Composing takes a quarter of a second, so overrides that only set a value are applied to a copy.
        """
        plain = [override for override in chosen if _only_sets_a_value(override, chosen, [recipe.parent, *folders])]
        others = tuple(override for override in chosen if override not in plain)
        if (recipe, others) not in kept:
            kept[recipe, others] = _by_hydra(recipe, tuple(folders), others)
        config = copy.deepcopy(kept[recipe, others])
        for override in OverridesParser.create().parse_overrides([*plain, *folder_keys]):
            try:
                OmegaConf.update(config, override.key_or_group, override.value())
            except OmegaConfBaseException:
                _by_hydra(recipe, tuple(folders), tuple(chosen))  # for its message
                raise
        values: Any = OmegaConf.to_container(config, resolve=True)
        values.setdefault("executor", {"launcher": "basic"})
        return {**values, "recipe": recipe.stem, TEMPLATES: _templates(config)}

    try:
        if has_recogniser or re.search(
            r"model(=|: *)(?!sphinx)\w|decoder(=|: *)whisper", " ".join([*rest, read_text(recipe)])
        ):
            rest = _with_model_defaults(rest, composed)
        values = with_schemes(composed(rest), [recipe.parent, *folders])
        _set_scheme_options(values, scheme_keys)
        return values
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        if unknown := re.match(r"Could not override '([\w.]+)'", str(error)):
            groups = _group_choices(rest)
            keys = {key.removesuffix("._target_") for key, _ in flatten(composed(groups))}
            hint = nearest(unknown[1], keys | {key.partition(".")[0] for key in keys})
            hint = hint if hint.startswith("Did") else "--cfg prints all of its options."
            raise InputError(f"{unknown[1]} is not an option of this recipe. {hint}") from None
        cause = " ".join(f"{error} {error.__cause__ or ''}".split("Config search path")[0].split())
        raise InputError(f"{recipe}: {cause} Mend the recipe or the override.") from None
