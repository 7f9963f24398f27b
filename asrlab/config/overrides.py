"""Applying overrides of single values, and then the interpolations. Every command's config takes this way."""

from __future__ import annotations

import copy
import functools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrlab.config.stored import TEMPLATES
from asrlab.core.errors import InputError, nearest
from asrlab.results.stored import flatten

_OPEN_GROUPS = ("scheme",)  # a key that these lack needs no +, since the class of the options checks it


class UnknownKeyError(InputError):
    """An override names a key that the config lacks."""


@functools.lru_cache(maxsize=4096)
def parsed(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


def literal(value: Any) -> Any:
    """Return a value in which no ${ starts an interpolation, as it must not in a file's name."""
    return json.loads(json.dumps(value, default=str).replace("${", "\\\\${"))


def set_value(values: dict[str, Any], key: str, value: Any) -> None:
    *groups, name = key.split(".")
    for group in groups:
        values = values.setdefault(group, {})
        if not isinstance(values, dict):
            raise UnknownKeyError(f"{key} is not an option, since {group} is a single value.")
    if isinstance(value, dict) and isinstance(values.get(name), dict):
        for inner, item in value.items():
            set_value(values[name], inner, item)
    else:
        values[name] = value


def _group_of(values: Any, key: str) -> dict[str, Any]:
    for name in key.split(".")[:-1]:
        values = values.get(name) if isinstance(values, dict) else None
    return values if isinstance(values, dict) else {}


def applied(values: Mapping[str, Any], overrides: Iterable[str], adds_any: bool = False) -> dict[str, Any]:
    """Return the values with the overrides. As in Hydra, +key adds a key, and ~key removes one."""
    result = copy.deepcopy(dict(values))
    for override in map(parsed, overrides):
        key = override.key_or_group
        group, name = _group_of(result, key), key.rpartition(".")[2]
        may_add = adds_any or override.is_add() or override.is_force_add() or (group and key.startswith(_OPEN_GROUPS))
        if name not in group and not may_add:
            keys = {known.removesuffix("._target_") for known, _ in flatten(result) if not known.startswith("hydra.")}
            hint = nearest(key, keys | result.keys())
            hint = hint if hint.startswith("Did") else "--cfg prints all of its options."
            raise UnknownKeyError(f"{key} is not an option of this recipe. {hint}")
        if override.is_delete():
            group.pop(name, None)
        else:
            set_value(result, key, override.value())
    return result


def _interpolated(written: str, key: str = "") -> Any:
    try:
        config = OmegaConf.create(json.loads(re.sub(r"(?<!\\)\$\{hydra:", "${hydra.", written)))
        value = OmegaConf.select(config, key) if key else config
        return (
            OmegaConf.to_container(value, resolve=True, throw_on_missing=True) if OmegaConf.is_config(value) else value
        )
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}. Mend the recipe or the override.") from None


def selected(values: Mapping[str, Any], key: str) -> Any:
    """Return one top key's value, with its interpolations filled in."""
    return _interpolated(json.dumps(values), key) if "${" in str(values.get(key)) else copy.deepcopy(values.get(key))


def resolved(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with their interpolations filled in. Those from the environment also come as written."""
    result = dict(_interpolated(written := json.dumps(values)))
    plain = dict(flatten(result))
    unfilled = flatten(_interpolated(re.sub(r"(?<!\\)\$\{oc\.env:", r"\\\\${oc.env:", written)))
    return result | {
        TEMPLATES: {key: text for key, text in unfilled if "${oc.env:" in str(text) and text != plain[key]}
    }
