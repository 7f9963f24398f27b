"""The schemas that a composed recipe is checked against before any work starts."""

from __future__ import annotations

import copy
import dataclasses
import importlib
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from asrlab.adaptation.estimator import Estimator
from asrlab.corpus.encodings import check_encoding
from asrlab.corpus.normalise import Normaliser
from asrlab.decoders.protocol import Decoder
from asrlab.errors import InputError, nearest, require, require_choice
from asrlab.experiments.sources import CorpusSource, ModelSource
from asrlab.lm.adapt.method import Method
from asrlab.lm.training import check_options
from asrlab.understanding.options import UnderstandingOptions
from asrlab.workspace.hashing import PATH

_T = TypeVar("_T")
SCHEMES = ("batch", "cv", "aggregated", "cv_lm", "oracle")


@dataclass(frozen=True)
class Texts:
    general: str | None = field(default=None, metadata=PATH)
    adapt: str | None = field(default=None, metadata=PATH)
    phrases: str | None = field(default=None, metadata=PATH)
    dev: str | None = field(default=None, metadata=PATH)
    test: str | None = field(default=None, metadata=PATH)
    other: str | None = field(default=None, metadata=PATH)
    generate: int = 0

    def __post_init__(self) -> None:
        require(self.generate >= 0, "text.generate must not be negative.")


@dataclass(frozen=True)
class LmOptions:
    path: str | None = field(default=None, metadata=PATH)
    order: int = 3
    smoothing: str = "kneser-ney"
    vocab_size: int | None = 20000
    prune: float = 0.0
    max_ngrams: int | None = 400000
    direction: str | None = None
    export: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_choice("lm.direction", self.direction or "forward", ("forward", "backward"))
        check_options(self.order, self.smoothing, self.vocab_size, (), self.prune)
        require(self.max_ngrams is None or self.max_ngrams > 0, "lm.max_ngrams must be at least 1.")


@dataclass(frozen=True)
class AdaptOptions:
    schemes: list[str] = field(default_factory=lambda: ["batch", "cv", "aggregated"])
    iterations: int = 3
    folds: int = 10
    subset: int | None = None
    models: int = 8
    fast: bool = True
    refresh: list[int] = field(default_factory=list)
    realign: bool = False
    rover: bool = False
    cache_weight: float = 0.1
    fold_counts: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        for scheme in self.schemes:
            require_choice("adapt.schemes", scheme, SCHEMES)
        require(len(set(self.schemes)) == len(self.schemes), "adapt.schemes names a scheme twice.")
        require(self.iterations >= 0, "adapt.iterations must not be negative.")
        require(min([self.folds, *self.fold_counts]) >= 2, "adapt.folds and adapt.fold_counts must be at least 2.")
        require(self.subset is None or 1 <= self.subset <= self.folds, "adapt.subset must lie from 1 to adapt.folds.")
        require(self.models >= 1, "adapt.models must be at least 1.")
        require(all(iteration >= 1 for iteration in self.refresh), "adapt.refresh lists iterations, from 1.")
        require(0 <= self.cache_weight < 1, "adapt.cache_weight must be at least 0 and below 1.")
        require(
            "cv_lm" not in self.schemes or (self.fast and not self.refresh),
            "the scheme cv_lm rescores lattices: set adapt.fast=true and adapt.refresh=[].",
        )


@dataclass(frozen=True)
class SearchOptions:
    unit: str = "word"
    phrases: int = 60000
    threshold: float | None = None
    held_back: float = 0.25
    coverage_order: int = 3
    orders: list[int] = field(default_factory=lambda: [1, 2, 3, 4])
    outside: str = "fail"

    def __post_init__(self) -> None:
        require_choice("search.unit", self.unit, ("word", "character"))
        require_choice("search.outside", self.outside, ("fail", "unconstrained"))
        require(self.phrases >= 0, "search.phrases must not be negative.")
        require(0 <= self.held_back < 1, "search.held_back must be at least 0 and below 1.")
        require(all(1 <= n <= 5 for n in [*self.orders, self.coverage_order]), "search orders must lie from 1 to 5.")


@dataclass(frozen=True)
class Pairs:
    train: str | None = field(default=None, metadata=PATH)
    test: str | None = field(default=None, metadata=PATH)
    classes: str | None = field(default=None, metadata=PATH)
    database: str | None = field(default=None, metadata=PATH)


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
    decoder: Decoder
    adapt: AdaptOptions
    estimator: Estimator
    search: SearchOptions
    pairs: Pairs
    understanding: UnderstandingOptions
    tracking: Tracking
    method: dict[str, Method]
    executor: dict[str, Any]
    resolved: dict[str, Any]  # all of it as plain values, with absolute paths


def import_target(name: Any, option: str) -> Any:
    module, _, attribute = str(name).rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f'{option}: "{name}" cannot be imported ({error}). Check it, and PYTHONPATH.') from None


def build(base: type[_T], values: Any, prefix: str) -> _T:
    """Check a section against its dataclass, or the subclass named by `_target_`. Paths become absolute in place."""
    require(isinstance(values, dict), f'{prefix.rstrip(".")} is a group of options, and cannot be "{values}".')
    kind: Any = import_target(values["_target_"], f"{prefix}_target_") if "_target_" in values else base
    require(isinstance(kind, type) and issubclass(kind, base), f"{prefix}_target_ must be a kind of {base.__name__}.")
    fields, types = {f.name: f for f in dataclasses.fields(kind)}, typing.get_type_hints(kind)
    schema = OmegaConf.structured(kind)
    OmegaConf.set_readonly(schema, False)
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
            schema[key] = value
            checked[key] = OmegaConf.to_container(schema)[key]  # type: ignore[index]
        except OmegaConfBaseException:
            wanted = str(fields[key].type).replace(" | None", " or null")
            raise InputError(f'{prefix}{key} cannot be "{value}". It takes: {wanted}.') from None
        if fields[key].metadata.get("path") and checked[key] is not None:
            checked[key] = str(Path(checked[key]).expanduser().absolute())
    values.update(checked)
    built: _T = kind(**checked)
    return built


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


def check_config(composed: dict[str, Any]) -> Config:
    """From a composed recipe in plain values. Raises `InputError` for an unknown key or an impossible value."""
    values = copy.deepcopy(composed)
    kinds = typing.get_type_hints(Config)
    groups = [name for name in kinds if name not in ("settings", "resolved")]
    top = {key: value for key, value in values.items() if key not in groups}
    settings = build(Settings, top, "")
    values.update(top)
    if parts := build(kinds["decoder"], values.get("decoder", {}), "decoder.").system_parts():
        _adopt_parts(values, parts)
    sections = {
        name: build(kinds[name], values.get(name, {}), f"{name}.")
        for name in groups
        if name not in ("method", "executor")
    }
    methods = {name: build(Method, own, f"method.{name}.") for name, own in values.get("method", {}).items()}  # type: ignore[type-abstract]
    return Config(settings, **sections, method=methods, executor=values["executor"], resolved=values)
