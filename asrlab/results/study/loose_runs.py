"""Runs that no one sweep made, as the points of a study. Their configs tell what was varied."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from asrlab.results.stored import Result
from asrlab.results.study.points import Outcome, Points, Roles, StudyOptions

_HASHED_AS = {"corpus.path": ("corpus.audio", "corpus.text"), "model.path": ("model",)}
_RUN = "run"


def kind_of(group: Mapping[str, Any]) -> str:
    """Return a short name for a group's class, which is mostly that of its file in conf/."""
    name = re.sub(r"(?<=.)(Model|Source|Decoder|Estimator)+$", "", str(group.get("_target_", "")).rpartition(".")[2])
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower().replace("pocket_sphinx", "pocketsphinx")


def value_text(value: Any) -> str:
    """Return a config's value as an override has it."""
    if isinstance(value, Mapping):
        return kind_of(value)
    if isinstance(value, list):
        return f"[{','.join(map(value_text, value))}]"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _settings(result: Result) -> dict[str, tuple[str, object]]:
    """Return each option's value, with what it is compared by. A file counts by its contents."""
    config, inputs = result.config, result.record.inputs
    shared = {**config.get("adapt", {}), "seed": config.get("seed")}
    settings: dict[str, tuple[str, object]] = {}
    for key, value in result.used_options.items():
        group, _, name = key.rpartition(".")
        is_copy = key.startswith("scheme.") and name in shared and shared[name] == value
        if is_copy or key in ("experiment", "corpus.group_by"):
            continue
        key, text = (group, kind_of({name: value})) if name == "_target_" else (key, value_text(value))
        hashes = tuple(inputs[role] for role in _HASHED_AS.get(key, [key]) if role in inputs and name != "_target_")
        settings[key] = text, hashes or text
    return settings


def _shortened(texts: Sequence[str]) -> Sequence[str]:
    """Return paths without the folders that they all lie in."""
    paths = [Path(text) for text in texts if os.path.isabs(text)]
    if not paths:
        return texts
    names = {path.name for path in paths}
    top = os.path.commonpath([path.parent for path in paths])
    is_told_by_name = len(names) == len(set(paths))
    return [
        text if not os.path.isabs(text) else Path(text).name if is_told_by_name else os.path.relpath(text, top)
        for text in texts
    ]


def _differing_values(results: Sequence[Result]) -> list[dict[str, str]]:
    """Return each run's values of the options that differ. The options of a class count only among its own runs."""
    settings = list(map(_settings, results))
    values: list[dict[str, str]] = [{} for _ in results]
    for key in dict.fromkeys(key for each in settings for key in each):
        group = key.rpartition(".")[0]
        variants = {(each.get(group), each[key][1]) for each in settings if key in each}
        if len(variants) > len({kind for kind, _ in variants}):
            spelling = {each[key][1]: each[key][0] for each in settings if key in each}
            texts = _shortened([spelling[each[key][1]] if key in each else "" for each in settings])
            for run_values, text in zip(values, texts, strict=True):
                run_values[key] = text
    same = Counter(
        (result.record.inputs.get("corpus.audio"), *each.values()) for result, each in zip(results, values, strict=True)
    )
    if max(same.values()) > 1:
        for run_values, name in zip(values, _shortened([str(r.folder.absolute()) for r in results]), strict=True):
            run_values[_RUN] = name
    return values


def _telling(outcomes: Sequence[Outcome], known: Sequence[str], keys: Sequence[str]) -> list[str]:
    """Return those of `keys` that tell more points apart than the `known` ones, and those before them, do."""
    telling: list[str] = []
    tests = [point.traits.test_data for point in outcomes]

    def count(chosen: Sequence[str]) -> int:
        return len({(test, point.at(chosen)) for test, point in zip(tests, outcomes, strict=True)})

    for key in keys:
        if count([*known, *telling, key]) > count([*known, *telling]):
            telling.append(key)
    return telling


def loose_points(results: Sequence[Result], options: StudyOptions, swept: Collection[str] = ()) -> Points:
    """Return the study of any runs. Without development data, only what a sweep has `swept` is chosen among."""
    values = _differing_values(results)
    points = Points.of([Outcome("", each, result) for each, result in zip(values, results, strict=True)], options)
    roles, outcomes = points.roles, points.outcomes
    has_dev = all(result.record.inputs.keys() & {"corpus.dev", "text.dev"} for result in results)
    fixed = [*roles.columns, *roles.axes, *roles.replicates]
    rows = list(dict.fromkeys([*options.rows, *_telling(outcomes, fixed, roles.rows)]))
    if not rows and len({point.traits.recogniser for point in outcomes}) > 1:
        rows = list(roles.rows[:1])
    rest = _telling(outcomes, [*fixed, *rows], roles.tuned)
    tuned = [key for key in rest if key != _RUN and (has_dev or key in swept or key == "adapt.schemes")]
    roles = Roles(
        roles.columns, [*rows, *(key for key in rest if key not in tuned)], roles.axes, roles.replicates, tuned
    )
    named = []
    for point in outcomes:
        shown = {key: point.values[key] for key in roles.keys}
        name = " ".join(f"{key}={value}" for key, value in shown.items() if value)
        named.append(Outcome(name or point.result.record.name, shown, point.result))
    return replace(points, outcomes=named, roles=roles)
