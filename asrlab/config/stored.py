"""A config as it is stored, which holds no credential, and as it is taken back, which chooses no program."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import os
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from asrlab.asr.engine import Engine
from asrlab.asr.source import ModelSource
from asrlab.config.checking import build, import_target
from asrlab.core.credentials import MASK, hide, is_credential, masked_option
from asrlab.core.errors import require
from asrlab.core.warnings import listening, note, some
from asrlab.pipeline.options import LmOptions
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.results.stored import flatten
from asrlab.text.normalise import Normaliser

TEMPLATES = "_templates"
"""The key under which a composed config has the values that came from the environment, as they were written."""
VARIABLE = re.compile(r"\$\{oc\.env: *(\w+) *(?:,([^}]*))?}")


def _is_free_form(key: str, values: Mapping[str, Any]) -> bool:
    """Return whether an option may hold anything, as those of plug-ins and of Slurm may."""
    group = values
    for name in key.split(".")[:-1]:
        group = group[name]
    is_plugin = not str(group.get("_target_", "asrlab.")).startswith("asrlab.")
    return is_plugin or key.startswith("executor.") or key.endswith((".options", ".command"))


def _masked(name: str, value: Any) -> Any:
    if isinstance(value, list):
        flags = ["", *(item if isinstance(item, str) and item.startswith("-") else "" for item in value)]
        return list(itertools.starmap(_masked, zip(flags, value, strict=False)))
    if not isinstance(value, str) or not value or os.path.exists(value):
        return value
    return hide(value) if is_credential(name) and "=" not in name else masked_option(value)


def without_credentials(values: Mapping[str, Any], templates: Mapping[str, Any]) -> dict[str, Any]:
    """Return the config that may be stored, printed or sent to a job.

    `templates` has each value that came from the environment, by key, with its ${oc.env:NAME} still in it. One that
    could be a credential stays so.
    """

    def stored(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: stored(f"{key}.{name}".lstrip("."), item) for name, item in value.items()}
        if key in templates and isinstance(value, str | list) and not os.path.exists(str(value)):
            names = [key.rpartition(".")[2], *(match[1] for match in VARIABLE.finditer(str(templates[key])))]
            if _is_free_form(key, values) or any(map(is_credential, names)):
                return _masked("", templates[key])
        return _masked(key.rpartition(".")[2], value)

    return dict(stored("", values))


def from_environment(template: Any) -> Any:
    """Return a value with each ${oc.env:NAME} filled in."""

    def filled(match: re.Match[str]) -> str:
        value = os.environ.get(match[1], match[2])
        require(value is not None, f"the environment variable {match[1]} is not set. Export it.")
        return str(value)

    return list(map(from_environment, template)) if isinstance(template, list) else VARIABLE.sub(filled, str(template))


def lacking_credentials(values: Mapping[str, Any]) -> list[str]:
    """Return the keys whose values were left out when the config was stored."""
    leaves = ((key, str(value)) for key, value in flatten(values) if not key.startswith(("tracking.", "executor.")))
    return [key for key, value in leaves if MASK in value or VARIABLE.search(value)]


def _groups(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for name, group in values.items():
        if isinstance(group, dict):
            yield from [(f"{prefix}{name}", group)] if "_target_" in group else _groups(group, f"{prefix}{name}.")


def without_programs(values: dict[str, Any]) -> dict[str, Any]:
    """Take out of a stored config whatever would choose a program or allow a command. Only the command line may."""
    targets = [group["_target_"] for _, group in _groups(values)]
    for target in [*targets, values.get("experiment", "")]:
        is_pythons = str(target).partition(".")[0] in sys.stdlib_module_names
        require(not is_pythons, f'the stored config names "{target}", which is no plug-in. Run the recipe yourself.')
    for prefix, group in _groups({name: values[name] for name in ("corpus", "decoder") if name in values}):
        kind = import_target(group["_target_"], f"{prefix}._target_")
        for option in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if option.metadata.get("program") and (value := group.pop(option.name, None)):
                note(f"the stored {prefix}.{option.name}={value} is not used: only the command line can give it.")
    return values


def for_a_job(stored: Mapping[str, Any], templates: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config without credentials as a job runs it. Any that it needs come from its own environment."""
    values = copy.deepcopy(dict(stored))
    for key, template in templates.items():
        *groups, name = key.split(".")
        group = functools.reduce(lambda outer, inner: outer.get(inner, {}), groups, values)
        if group.get(name) == template:
            group[name] = from_environment(template)
    lacking = [key for key in lacking_credentials(values) if key != "corpus.url"]  # the parent has downloaded that
    require(not lacking, f"{some(lacking)}: a job gets no credential. Write ${{oc.env:NAME}}, and export NAME.")
    return values | {TEMPLATES: dict(templates)}


def saved_settings(saved: SavedRecogniser) -> dict[str, Any]:
    """Return a saved recogniser's options, with today's defaults for any that it lacks."""
    with listening(lambda _: None):
        settings = without_programs(saved.settings)
    for group, kind in {"model": ModelSource, "decoder": Engine, "lm": LmOptions, "normalise": Normaliser}.items():
        build(kind, settings[group], f"{saved.folder}: {group}.")
    return settings


def paths_from_environment(stored: Mapping[str, Any], templates: Mapping[str, Any]) -> dict[str, Any]:
    """Return the inputs whose paths came from the environment, as they were written."""
    values = {key: value for key, value in flatten(stored) if key in templates and key not in ("out", "workspace")}
    return {key: templates[key] for key, value in values.items() if os.path.isabs(str(value).lstrip("['"))}
