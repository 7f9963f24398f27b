"""The schemas that a composed recipe is checked against before any work starts."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from asrlab.adaptation.schemes import Scheme
from asrlab.asr.engine import Engine
from asrlab.asr.learner import LearnerOptions
from asrlab.asr.source import ModelSource
from asrlab.config.checking import CONF, build, field_types
from asrlab.config.recipes import with_schemes
from asrlab.config.stored import TEMPLATES, without_credentials, without_programs
from asrlab.core.errors import require
from asrlab.core.warnings import listening
from asrlab.corpus.sources.options import CorpusSource
from asrlab.lm.adapt.method import Method
from asrlab.lm.estimate.training import is_model_file
from asrlab.pipeline.options import AdaptOptions, CombineOptions, LmOptions, Pairs, ScoringOptions, SearchOptions, Texts
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.results.stored import Result
from asrlab.text.encodings import check_encoding
from asrlab.text.normalise import Normaliser
from asrlab.text.textfile import read_text
from asrlab.understanding.options import UnderstandingOptions
from asrlab.workspace.hashing import PATH

_ADAPTATION_WORDS = 50_000


@dataclass(frozen=True)
class Tracking:
    enabled: bool = True
    uri: str | None = None
    experiment: str = "asrlab"
    log_model: bool = False

    def __post_init__(self) -> None:
        require(self.experiment.strip(), "tracking.experiment must not be empty.")
        require(self.enabled or not self.log_model, "tracking.log_model needs tracking.enabled=true.")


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
    recogniser: str | None = field(default=None, metadata=PATH)

    def __post_init__(self) -> None:
        require(self.jobs is None or self.jobs >= 1, "jobs must be at least 1.")
        require(self.seed >= 0, "seed must not be negative.")
        require(self.out is None or not Path(self.out).is_file(), f"out: {self.out} is a file. Name a folder.")
        check_encoding(self.encoding)


@dataclass(frozen=True)
class Config:
    settings: Settings
    normalise: Normaliser
    scoring: ScoringOptions
    corpus: CorpusSource
    text: Texts
    lm: LmOptions
    model: ModelSource
    decoder: Engine
    adapt: AdaptOptions
    estimator: LearnerOptions
    combine: CombineOptions
    search: SearchOptions
    pairs: Pairs
    understanding: UnderstandingOptions
    tracking: Tracking
    method: dict[str, Method]
    scheme: dict[str, Scheme]  # those of adapt.schemes, in its order
    executor: dict[str, Any]
    resolved: dict[str, Any]  # all of it as plain values, with absolute paths
    templates: dict[str, Any] = field(compare=False)  # those that came from the environment, as they were written
    title: str | None = None  # for the dashboard, where the run has no name

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The plain values without credentials, which may be stored, printed or sent to a job."""
        return without_credentials(self.resolved, self.templates)

    @property
    def model_source(self) -> ModelSource:
        """Where the model comes from: `model`, unless the decoder brings its own."""
        return self.decoder.model_source(self.model)

    @cached_property
    def saved(self) -> SavedRecogniser | None:
        return SavedRecogniser.read(self.settings.recogniser) if self.settings.recogniser else None

    @property
    def second_recogniser(self) -> tuple[ModelSource, Engine] | None:
        """The model and the engine that `combine` adds: a CTC checkpoint, searched as model=ctc is by default."""
        if self.combine.path is None:
            return None
        model, decoder = (yaml.safe_load(read_text(CONF / name)) for name in ("model/ctc.yaml", "decoder/kaldi.yaml"))
        source = build(ModelSource, model | {"path": self.combine.path}, "combine.")
        return source, build(Engine, decoder | {"nbest": self.combine.nbest}, "combine.")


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


def _auto_vocab_size(values: Mapping[str, Any], source: ModelSource) -> int | None:
    """Return how many words lm.vocab_size=auto keeps. The user's own LM is never cut."""
    general = values.get("text", {}).get("general")
    is_finished = is_model_file(Path(str(general)).expanduser()) if general else not source.uses_bundled_english
    if values["lm"].get("path") or is_finished:
        return None
    return _ADAPTATION_WORDS if "adapt" in values else LmOptions.vocab_size


def _build_schemes(values: Mapping[str, Any], adapt: AdaptOptions, seed: int) -> dict[str, Scheme]:
    """Build the schemes. An option that is null takes the value of the same name in `adapt`."""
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
    """Check a composed recipe and return it typed. Raises `InputError` for an unknown key or an impossible value."""
    values = with_schemes(copy.deepcopy(composed))
    templates = values.pop(TEMPLATES, {})
    if "executor.setup" in templates:  # the job's own shell fills these in
        values["executor"]["setup"] = templates.pop("executor.setup")
    kinds = field_types(Config)
    groups = [name for name in kinds if name not in ("settings", "resolved", "templates", "title")]
    top = {key: value for key, value in values.items() if key not in groups}
    settings = build(Settings, top, "")
    values.update(top)
    engine = build(kinds["decoder"], values.get("decoder", {}), "decoder.")
    normalise = values.setdefault("normalise", {})
    if isinstance(normalise, dict) and normalise.get("language", "en") is None:
        normalise["language"] = engine.spoken_language  # it stays null where the run detects it
    if parts := engine.system_parts():
        _adopt_parts(values, parts)
    if (
        "corpus" in values
        and build(CorpusSource, values["corpus"], "corpus.").is_synthesised
        and not values["corpus"].get("path")
    ):
        values["corpus"]["path"] = values.get("text", {}).get("test") or values.get("pairs", {}).get("test")
    if isinstance(values.get("lm"), dict) and values["lm"].get("vocab_size") == "auto":
        source = engine.model_source(build(ModelSource, values.get("model", {}), "model."))
        values["lm"]["vocab_size"] = _auto_vocab_size(values, source)
    single = [name for name in groups if name not in ("method", "scheme", "executor")]
    given = {name: values.get(name, {}) for name in single}
    if isinstance(normalise, dict) and normalise.get("language", "en") is None:
        given["normalise"] = normalise | {"language": "en"}
    sections = {name: build(kinds[name], given[name], f"{name}.") for name in single}
    methods = {
        name: build(Method, method_values, f"method.{name}.")
        for name, method_values in values.get("method", {}).items()
    }
    schemes = _build_schemes(values.get("scheme", {}), sections["adapt"], settings.seed) if "adapt" in values else {}
    for scheme in schemes.values() if sections["adapt"].iterations else ():
        sections["estimator"].for_scheme(scheme.with_map)
    return Config(
        settings,
        **sections,
        method=methods,
        scheme=schemes,
        executor=values["executor"],
        resolved=values,
        templates=templates,
    )


def stored_config(result: Result) -> Config:
    """Return a run's config, for a command that only reads its files."""
    with listening(lambda _: None):
        return check_config(without_programs(result.current_config()))
