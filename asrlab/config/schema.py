"""The schemas that a composed recipe is checked against before any work starts."""

from __future__ import annotations

import copy
import dataclasses
import functools
import importlib
import json
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrlab.adaptation.schemes import Scheme
from asrlab.asr.engine import Decoder
from asrlab.asr.learner import ModelEstimator
from asrlab.config.recipes import with_schemes
from asrlab.core.errors import InputError, nearest, require
from asrlab.corpus.sources.options import CorpusSource
from asrlab.lm.adapt.method import Method
from asrlab.models.gmm.sources import ModelSource
from asrlab.pipeline.options import AdaptOptions, LmOptions, Pairs, SearchOptions, Texts
from asrlab.text.encodings import check_encoding
from asrlab.text.normalise import Normaliser
from asrlab.understanding.options import UnderstandingOptions
from asrlab.workspace.hashing import PATH


@dataclass(frozen=True)
class Tracking:
    enabled: bool = True
    uri: str | None = None
    experiment: str = "asrlab"

    def __post_init__(self) -> None:
        require(self.experiment.strip(), "tracking.experiment must not be empty.")


@dataclass(frozen=True)
class Settings:
    """The keys at the top of a recipe."""

    recipe: str
    experiment: str
    name: str | None = None
    workspace: str = field(default="workspace", metadata=PATH)
    out: str | None = field(default=None, metadata=PATH)
    jobs: int | None = None
    seed: int = 0
    encoding: str | None = None

    def __post_init__(self) -> None:
        require(self.jobs is None or self.jobs >= 1, "jobs must be at least 1.")
        require(self.seed >= 0, "seed must not be negative.")
        require(self.out is None or not Path(self.out).is_file(), f"out: {self.out} is a file. Name a folder.")
        check_encoding(self.encoding)


@dataclass(frozen=True)
class Config:
    settings: Settings
    normalise: Normaliser
    corpus: CorpusSource
    text: Texts
    lm: LmOptions
    model: ModelSource
    decoder: Decoder[Any]
    adapt: AdaptOptions
    estimator: ModelEstimator
    search: SearchOptions
    pairs: Pairs
    understanding: UnderstandingOptions
    tracking: Tracking
    method: dict[str, Method]
    scheme: dict[str, Scheme]  # those of adapt.schemes, in its order
    executor: dict[str, Any]
    resolved: dict[str, Any]  # all of it as plain values, with absolute paths
    title: str | None = None  # for the dashboard, where the run has no name


def import_target(name: Any, option: str) -> Any:
    module, _, attribute = str(name).rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f'{option}: "{name}" cannot be imported ({error}). Check it, and PYTHONPATH.') from None


@functools.cache
def _types(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind)


@functools.lru_cache(maxsize=4096)
def _converted(kind: Any, key: str, value: str) -> Any:
    """From JSON to the field's type. It gets a class of its own: OmegaConf takes a generic base for a dictionary."""
    given = json.loads(value)
    is_text = isinstance(given, str) and _types(kind)[key] in (str, str | None)
    if is_text or (
        _types(kind)[key] == list[str] and isinstance(given, list) and all(isinstance(v, str) for v in given)
    ):
        return given  # OmegaConf would take "${" in a file's name for an interpolation
    schema = OmegaConf.structured(dataclasses.make_dataclass("Options", [(key, _types(kind)[key])]))
    schema[key] = given
    converted: Any = OmegaConf.to_container(schema)
    return converted[key]


def _absolute(path: Any) -> Any:
    return list(map(_absolute, path)) if isinstance(path, list) else str(Path(path).expanduser().absolute())


def build(base: Any, values: Any, prefix: str) -> Any:
    """Check a section against its dataclass, or the subclass named by `_target_`. Paths become absolute in place."""
    require(isinstance(values, dict), f'{prefix.rstrip(".")} is a group of options, and cannot be "{values}".')
    base = typing.get_origin(base) or base
    kind: Any = import_target(values["_target_"], f"{prefix}_target_") if "_target_" in values else base
    require(isinstance(kind, type) and issubclass(kind, base), f"{prefix}_target_ must be a kind of {base.__name__}.")
    fields, types = {f.name: f for f in dataclasses.fields(kind)}, _types(kind)
    checked = {}
    for key, value in values.items():
        if key == "_target_":
            continue
        require(
            key in fields, f"{prefix}{key} is not an option. {nearest(f'{prefix}{key}', (prefix + f for f in fields))}"
        )
        if typing.get_origin(types[key]) is list and isinstance(value, str | int | float):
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
    values.update(checked)
    return kind(**checked)


def _adopt_parts(values: dict[str, Any], parts: Mapping[str, str]) -> None:
    """Fill the keys that are not set with what the decoder's own option files give."""
    model, lm = values.get("model", {}), values.get("lm", {})
    if "model.path" in parts and not model.get("path"):
        require("hmm_list" in model, f"the decoder's options name the HTK model {parts['model.path']}. Add model=htk.")
        model["path"] = parts["model.path"]
    same_model = "model.path" not in parts or Path(model["path"]).resolve() == Path(parts["model.path"]).resolve()
    if "hmm_list" in model and same_model:
        model["hmm_list"] = model["hmm_list"] or parts.get("model.hmm_list")
    if "model.lexicon" in parts:
        model["lexicon"] = model.get("lexicon") or parts["model.lexicon"]
    if "lm.path" in parts and not (lm.get("path") or values.get("text", {}).get("general")):
        lm.update(path=parts["lm.path"], direction=lm.get("direction") or parts.get("lm.direction"))


def _build_schemes(values: Mapping[str, Any], adapt: AdaptOptions, seed: int) -> dict[str, Scheme]:
    """An option that is null takes the value of the same name in `adapt`."""
    shared, schemes = {**vars(adapt), "seed": seed}, {}
    for name in adapt.schemes:
        require(isinstance(values[name], dict), f"scheme.{name} is a group of options.")
        options = {key: shared.get(key) if value is None else value for key, value in values[name].items()}
        schemes[name] = build(Scheme, options, f"scheme.{name}.")
        require(
            not schemes[name].adapts_lm or (adapt.fast and not adapt.refresh),
            f"the scheme {name} rescores lattices: set adapt.fast=true and adapt.refresh=[].",
        )
    return schemes


def check_config(composed: dict[str, Any]) -> Config:
    """From a composed recipe in plain values. Raises `InputError` for an unknown key or an impossible value."""
    values = with_schemes(copy.deepcopy(composed))
    kinds = _types(Config)
    groups = [name for name in kinds if name not in ("settings", "resolved", "title")]
    top = {key: value for key, value in values.items() if key not in groups}
    settings = build(Settings, top, "")
    values.update(top)
    if parts := build(kinds["decoder"], values.get("decoder", {}), "decoder.").system_parts():
        _adopt_parts(values, parts)
    if str(values.get("corpus", {}).get("_target_")).endswith(".Synthesised") and not values["corpus"].get("path"):
        values["corpus"]["path"] = values.get("text", {}).get("test") or values.get("pairs", {}).get("test")
    single = [name for name in groups if name not in ("method", "scheme", "executor")]
    sections = {name: build(kinds[name], values.get(name, {}), f"{name}.") for name in single}
    methods = {name: build(Method, own, f"method.{name}.") for name, own in values.get("method", {}).items()}
    schemes = _build_schemes(values.get("scheme", {}), sections["adapt"], settings.seed) if "adapt" in values else {}
    return Config(settings, **sections, method=methods, scheme=schemes, executor=values["executor"], resolved=values)
