"""Checking a group of options against its dataclass."""

from __future__ import annotations

import copy
import dataclasses
import functools
import importlib
import json
import math
import re
import typing
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrlab.config.files import CONF, RECIPES
from asrlab.core.errors import InputError, nearest, require

_PLAIN = (str, int, float, list, type(None))


@functools.cache
def _shipped_targets() -> dict[str, str]:
    texts = (path.read_text(encoding="utf-8") for path in (*CONF.glob("*/*.yaml"), *RECIPES.glob("*.yaml")))
    targets = re.findall(r"(?m)(?:_target_|^experiment): (asrlab[\w.]+)", "\n".join(texts))
    return {target.rpartition(".")[2]: target for target in targets}


def current_target(name: str) -> str:
    """Return the path of a class or a function. In another release's config, only its last name is the same."""
    return _shipped_targets().get(name.rpartition(".")[2], name) if name.startswith("asrlab.") else name


def import_target(name: Any, option: str) -> Any:
    module, _, attribute = current_target(str(name)).rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f'{option}: "{name}" cannot be imported ({error}). Check it, and PYTHONPATH.') from None


@functools.cache
def field_types(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind)


@functools.lru_cache(maxsize=4096)
def _converted(kind: Any, key: str, value: str) -> Any:
    """Convert a JSON value to the field's type.

    It gets a class of its own, since OmegaConf takes a generic base for a dictionary.
    """
    given = json.loads(value)
    if isinstance(given, bool) and field_types(kind)[key] in (str, str | None):
        return value
    is_text = isinstance(given, str) and field_types(kind)[key] in (str, str | None)
    if is_text or (
        field_types(kind)[key] == list[str] and isinstance(given, list) and all(isinstance(v, str) for v in given)
    ):
        return given  # OmegaConf would take "${" in a file's name for an interpolation
    schema = OmegaConf.structured(dataclasses.make_dataclass("Options", [(key, field_types(kind)[key])]))
    schema[key] = given
    converted: Any = OmegaConf.to_container(schema)
    return converted[key]


def _absolute(path: Any) -> Any:
    return list(map(_absolute, path)) if isinstance(path, list) else str(Path(path).expanduser().absolute())


def build(base: Any, values: Any, prefix: str) -> Any:
    """Check a section against its dataclass, or the subclass named by `_target_`.

    In place, its paths become absolute, and it gets the defaults of the options that it lacks.
    """
    require(isinstance(values, dict), f'{prefix.rstrip(".")} is a group of options, and cannot be "{values}".')
    base = typing.get_origin(base) or base
    kind: Any = import_target(values["_target_"], f"{prefix}_target_") if "_target_" in values else base
    require(isinstance(kind, type) and issubclass(kind, base), f"{prefix}_target_ must be a kind of {base.__name__}.")
    fields, types = {f.name: f for f in dataclasses.fields(kind)}, field_types(kind)
    checked = {}
    for key, value in values.items():
        if key == "_target_":
            continue
        if key not in fields:
            raise InputError(f"{prefix}{key} is not an option. {nearest(prefix + key, (prefix + f for f in fields))}")
        takes_list = any(typing.get_origin(option) is list for option in (types[key], *typing.get_args(types[key])))
        if takes_list and isinstance(value, str | int | float):
            value = [value]
        try:
            require(not isinstance(value, float) or math.isfinite(value), f"{prefix}{key} must be a finite number.")
            checked[key] = copy.deepcopy(_converted(kind, key, json.dumps(value, default=str)))
        except OmegaConfBaseException:
            wanted = str(fields[key].type).replace(" | None", " or null")
            raise InputError(f'{prefix}{key} cannot be "{value}". It takes: {wanted}.') from None
        is_folder = fields[key].metadata.get("name_or_folder") and Path(checked[key] or "\0").expanduser().is_dir()
        if is_folder or (fields[key].metadata.get("path") and checked[key] is not None):
            checked[key] = _absolute(checked[key])
    options = kind(**checked)
    defaults = {name: getattr(options, name) for name in fields if name not in checked}
    values.update(checked | {name: value for name, value in defaults.items() if isinstance(value, _PLAIN)})
    return options
