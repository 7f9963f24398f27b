"""Composing a recipe. Hydra puts its groups together, and all else is read from what Hydra composed."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra import compose
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrlab.config import default_model
from asrlab.config.axes import single
from asrlab.config.files import CONF, RECIPES, SUFFIXES, choices_in, read_yaml, searching
from asrlab.config.overrides import UnknownKeyError, applied, literal, parsed, resolved, selected, set_value
from asrlab.config.schema import KEYS, Config, Origin, check_config
from asrlab.config.stored import TEMPLATES, VARIABLE, from_environment, saved_settings, without_programs
from asrlab.core.credentials import masked_option
from asrlab.core.errors import InputError, nearest, require
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.results.stored import Result

_EXECUTORS = {"basic": "local", "joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "submitit_local"}
_HYDRAS_FOLDERS = ("outputs/${now:", "multirun/${now:")


class Composed(NamedTuple):
    """What Hydra made of a recipe and the choices of its groups."""

    values: dict[str, Any]  # with their interpolations still in them
    hydra: dict[str, Any]
    files: Sequence[Path]

    @property
    def choices(self) -> dict[str, Any]:
        return dict(self.hydra["runtime"]["choices"])


_shipped: dict[object, Composed] = {}  # what no user's file shaped, and so cannot change while this process lives


def _by_hydra(recipe: Path, folders: Sequence[Path], choices: Sequence[str]) -> Composed:
    require(
        "defaults" in read_yaml(recipe),
        f"{recipe}: extends no recipe. Start it with lines such as:\ndefaults:\n  - speaker_adaptation\n  - _self_",
    )
    try:
        with searching(folders) as files:
            for name in _EXECUTORS:  # asrlab launches the jobs itself, with the options of conf/executor and these
                ConfigStore.instance().store(name, {}, "hydra/launcher")
            config = compose(recipe.stem, list(choices), return_hydra_config=True)
    except (HydraException, OmegaConfBaseException) as error:
        cause = " ".join(f"{error} {error.__cause__ or ''}".split("Config search path")[0].split())
        raise InputError(f"{recipe}: {cause} Mend the recipe or the override.") from None
    values: Any = OmegaConf.to_container(config)
    hydra = values.pop("hydra")
    return Composed(
        values, {key: hydra[key] for key in ("run", "sweep", "launcher", "sweeper", "mode", "job", "runtime")}, files
    )


class Recipe:
    """The recipe that some overrides name, with the folders that its groups come from."""

    def __init__(self, overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> None:
        folders = [folder.absolute() for folder in config_dirs]
        self._config_dirs = folders
        known = choices_in([*(place for folder in folders for place in (folder / "recipe", folder)), RECIPES])
        names = [str(parsed(override).value()) for override in overrides if parsed(override).key_or_group == "recipe"]
        require(names, f"which recipe? Add recipe=NAME, one of: {', '.join(sorted(known))}.")
        if names[-1].endswith(SUFFIXES):
            require(Path(names[-1]).is_file(), f"recipe: {names[-1]} does not exist. Check the path.")
        else:
            require(names[-1] in known, f'recipe: "{names[-1]}" is not known. {nearest(names[-1], known)}')
        self.file = known.get(names[-1], Path(names[-1])).absolute()
        home = self.file.parent
        beside = [] if home == RECIPES else [home, *([home.parent] if home.name == "recipe" else [])]
        self.folders = list(dict.fromkeys([*beside, *folders, CONF, RECIPES]))
        self._composed = _shipped if self.folders == [CONF, RECIPES] else {}

    def _by_hydra(self, choices: Sequence[str]) -> Composed:
        key = self.file, *choices
        if key not in self._composed:
            self._composed[key] = _by_hydra(self.file, self.folders, choices)
        return self._composed[key]

    def origin(self, command: Sequence[str]) -> Origin:
        """Return the command with the user's own files that have been composed so far, and the user's schemes."""
        files = [file for composed in self._composed.values() for file in composed.files]
        files += choices_in(self.folders, "scheme").values()
        users = [file for file in files if not (file.is_relative_to(CONF) or file.is_relative_to(RECIPES))]
        flags = [word for folder in self._config_dirs for word in ("--config-dir", str(folder))]
        return Origin(tuple(map(masked_option, (*command, *flags))) if command else (), tuple(dict.fromkeys(users)))

    def _choice(self, override: str) -> str | None:
        """Return the override as Hydra takes it if it chooses among a group's files, and otherwise None."""
        group, value = parsed(override).key_or_group, parsed(override).value()
        require(group != "scheme", "choose schemes with adapt.schemes=[NAME].")
        known = choices_in(self.folders, group)
        is_group = (CONF / group).is_dir() or (known and group not in KEYS and (value in list(known) or value is None))
        if isinstance(value, dict) or not (is_group or "/" in group):
            return None
        for name in map(str, value if isinstance(value, list) else filter(None, [value])):
            hint = f"For a file, write {group}.path={name}." if re.search("[/.]", name) else nearest(name, known)
            require(name in known or not known, f'{group}: "{name}" is not known. {hint}')
        return f"method=[{value}]" if group == "method" and isinstance(value, str) else override

    def _split(self, overrides: Sequence[str]) -> tuple[dict[str, str], list[str]]:
        """Return the overrides that choose files, by their groups, and those that set values."""
        choices, settings = {}, []
        for override in overrides:
            if parsed(override).key_or_group == "recipe":
                continue
            if choice := self._choice(override):
                choices[parsed(choice).key_or_group] = choice
            else:
                settings.append(override)
        return choices, settings

    def own_sweep(self, overrides: Sequence[str]) -> tuple[bool, dict[str, str]]:
        """Return whether `hydra.mode` is MULTIRUN, and `hydra.sweeper.params`."""
        choices, settings = self._split(overrides)
        of_hydra = [override for override in settings if parsed(override).key_or_group.startswith("hydra.")]
        hydra = applied({"hydra": self._by_hydra(list(choices.values())).hydra}, of_hydra, adds_any=True)["hydra"]
        return "MULTIRUN" in str(hydra["mode"]).upper(), hydra["sweeper"].get("params") or {}

    def _layers(self, composed: Composed, settings: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
        """Return what the overrides apply to: with the launcher, the schemes' options and any saved recogniser."""
        values = applied(composed.values, ()) | {"hydra": {**composed.hydra, "mode": str(composed.hydra["mode"])}}
        values["hydra"]["runtime"] = {"cwd": literal(Path.cwd()), "choices": composed.choices}
        if (launcher := composed.choices["hydra/launcher"]) != "basic":
            require(launcher in _EXECUTORS, f"hydra/launcher: {launcher} is not supported. Use executor=slurm.")
            values["executor"] = read_yaml(CONF / "executor" / f"{_EXECUTORS[launcher]}.yaml")
        for key, value in given.items():
            set_value(values, key, literal(value))
        values = with_all_schemes(values, self.folders)
        asked = applied(values, settings, adds_any=True)
        if asked.get("recogniser"):
            saved = literal(saved_settings(SavedRecogniser.read(selected(asked, "recogniser"))))
            has_own_lm = asked["text"]["general"] or asked["lm"]["path"]
            saved["lm"] = values["lm"] if has_own_lm else saved["lm"] | {"export": values["lm"].get("export", [])}
            values |= saved
        return values

    def _with_model(
        self, choices: Mapping[str, str], settings: Sequence[str], given: Mapping[str, Any], presets: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the values and the groups' choices. Where the user made no choice, the model brings its own."""
        composed = self._by_hydra(list(choices.values()))
        asked = applied(self._layers(composed, settings, given), settings, adds_any=True)
        if asked.get("recogniser"):
            for group in choices.keys() & {"model", "decoder", "lm"}:
                raise InputError(
                    f"the recogniser brings its own {group}. Leave out {choices[group]}, or the recogniser."
                )
        suited = default_model.suited_groups(
            {key: selected(asked, key) for key in ("model", "decoder", "recogniser", "lm", "text")},
            composed.choices,
            choices.keys(),
        )
        composed = self._by_hydra(list({**choices, **{g: f"{g}={name}" for g, name in suited.items()}}.values()))
        values = self._layers(composed, settings, given)
        for key, value in presets.items():
            set_value(values, key, value)
        return applied(values, settings), composed.choices

    def _with_default_model(
        self, choices: Mapping[str, str], settings: Sequence[str], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Take the first of the models that model=auto stands for that suits all that was given."""
        keys = [parsed(override).key_or_group for override in settings]
        composed = self._by_hydra(list(choices.values()))
        asked = applied(self._layers(composed, settings, given), settings, adds_any=True)
        for candidate in default_model.candidates(asked, composed.choices, choices.keys(), keys):
            with contextlib.suppress(UnknownKeyError):
                chosen = {**choices, **{group: f"{group}={name}" for group, name in candidate.choices.items()}}
                return self._with_model(chosen, settings, given, candidate.presets)[0]
        return self._with_model(choices, settings, given, {})[0]

    def compose(self, overrides: Sequence[str], given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the config as plain values. `given` has further values by key, which are taken literally."""
        choices, settings = self._split(overrides)
        settings = [re.sub(r"^\+*hydra\.launcher\.", "++hydra.launcher.", override) for override in settings]
        values = self._with_default_model(choices, settings, given or {})
        hydra = values["hydra"]
        values["executor"] = values.get("executor", {"launcher": "basic"}) | hydra.pop("launcher")
        folders = [
            hydra[name]["dir"] for name in ("run", "sweep") if not hydra[name]["dir"].startswith(_HYDRAS_FOLDERS)
        ]
        values["out"] = values.get("out") or next(iter(folders), None)
        values["hydra"] = {"runtime": hydra["runtime"], "job": {"name": self.file.stem}}
        return finished(values, settings, json.dumps([values, hydra["sweeper"]])) | {"recipe": self.file.stem}


def with_all_schemes(values: dict[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """Add the options of each scheme that has a file. Checking the config keeps those that `adapt.schemes` names."""
    if "adapt" not in values:
        return values
    schemes = {}
    for name, path in choices_in(folders, "scheme").items():
        schemes[name] = read_yaml(path).get(name)
        require(
            isinstance(schemes[name], dict), f"{path}: expected `{name}:` with its options below it. Mend the file."
        )
    set_value(result := {**values, "scheme": schemes}, "scheme", values.get("scheme") or {})
    return result


def finished(values: dict[str, Any], settings: Sequence[str], written: str = "") -> dict[str, Any]:
    """Fill in the interpolations, and drop the user's own variables, which are those that `written` refers to."""
    result = resolved(values)
    variables = {"hydra", *re.findall(r"\$\{(?:[\w.]+:)?(\w+)[.}\[,]", written)} - KEYS
    result[TEMPLATES] = {key: text for key, text in result[TEMPLATES].items() if key.partition(".")[0] not in variables}
    named = result.get("adapt", {}).get("schemes", ())
    for key in (parsed(override).key_or_group for override in settings):
        group, name = [*key.split("."), ""][:2]
        is_named = name in named or ("auto" in named and name in ("cv", "cv_map"))
        require(group != "scheme" or is_named, f"{key} is not an option of a scheme that adapt.schemes names.")
    return {key: value for key, value in result.items() if key not in variables}


def compose_recipe(overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> dict[str, Any]:
    return Recipe(overrides, config_dirs).compose(overrides)


def stored_config(result: Result, overrides: Sequence[str] = (), given: Mapping[str, Any] | None = None) -> Config:
    """Return a run's config again. A path that it took from the environment follows this one, where that has it."""
    values = with_all_schemes(literal(without_programs(result.current_config())), [CONF])
    for key, template in result.record.environment.items():
        if all(match[1] in os.environ for match in VARIABLE.finditer(str(template))):
            set_value(values, key, literal(from_environment(template)))
    for key, value in (given or {}).items():
        set_value(values, key, literal(value))
    values["executor"] = {"launcher": "basic"}
    settings = single(overrides)
    return check_config(finished(applied(values, settings, adds_any=True), settings))
