"""The schemas that a composed recipe is checked against before any work starts."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.adaptation.schemes import Scheme
from asrlab.asr.engine import BringsModel, Engine, NamesParts
from asrlab.asr.learner import LearnerOptions
from asrlab.asr.lists.scorer import SentenceScorer
from asrlab.asr.source import ModelSource
from asrlab.config.axes import MOST_POINTS
from asrlab.config.checking import build, field_types
from asrlab.config.default_model import model_source
from asrlab.config.files import CONF, read_yaml
from asrlab.config.stored import TEMPLATES, without_credentials
from asrlab.core.errors import InputError, nearest, require, require_choice
from asrlab.corpus.sources.options import CorpusSource
from asrlab.lm.adapt.method import Method
from asrlab.lm.estimate.training import is_model_file
from asrlab.pipeline.options import AdaptOptions, CombineOptions, LmOptions, Pairs, ScoringOptions, SearchOptions, Texts
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.results.study.points import StudyOptions
from asrlab.text.encodings import check_encoding
from asrlab.text.normalise import Normaliser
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
class SweepOptions(StudyOptions):
    trials: int | None = None
    batch: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.trials is None or 2 <= self.trials <= MOST_POINTS, "sweep.trials must lie from 2 to 10,000.")
        require(self.batch >= 2, "sweep.batch must be at least 2.")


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
        require(self.jobs is None or self.jobs >= 0, "jobs must not be negative.")
        require(self.seed >= 0, "seed must not be negative.")
        require(self.out is None or not Path(self.out).is_file(), f"out: {self.out} is a file. Name a folder.")
        check_encoding(self.encoding)


class Origin(NamedTuple):
    """What a config was composed from."""

    command: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # the user's own recipe and groups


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
    rescore: SentenceScorer
    search: SearchOptions
    pairs: Pairs
    understanding: UnderstandingOptions
    tracking: Tracking
    sweep: SweepOptions
    method: dict[str, Method]
    scheme: dict[str, Scheme]  # those of adapt.schemes, in its order
    executor: dict[str, Any]
    resolved: dict[str, Any]  # all of it as plain values, with absolute paths
    templates: dict[str, Any] = field(compare=False)  # those that came from the environment, as they were written
    title: str | None = None  # for the dashboard, where the run has no name
    dev_only: bool = False  # whether it stops after corpus.dev, as a sweep's points do until one is chosen
    origin: Origin = field(default_factory=Origin, compare=False)

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The plain values without credentials, which may be stored, printed or sent to a job."""
        return without_credentials(self.resolved, self.templates)

    @property
    def model_source(self) -> ModelSource:
        return model_source(self.decoder, self.model)

    @cached_property
    def saved(self) -> SavedRecogniser | None:
        return SavedRecogniser.read(self.settings.recogniser) if self.settings.recogniser else None

    @property
    def second_recogniser(self) -> tuple[ModelSource, Engine] | None:
        """The model and the engine that `combine` adds: a CTC checkpoint, searched as model=ctc is by default."""
        if self.combine.path is None:
            return None
        model, decoder = (read_yaml(CONF / name) for name in ("model/ctc.yaml", "decoder/kaldi.yaml"))
        device = getattr(self.decoder, "device", "auto")
        source = build(ModelSource, model | {"path": self.combine.path, "device": device}, "combine.")
        return source, build(Engine, decoder | {"nbest": self.combine.nbest}, "combine.")


_NO_GROUPS = ("settings", "resolved", "templates", "title", "dev_only", "origin")
_GROUPS = [name for name in field_types(Config) if name not in _NO_GROUPS]
KEYS = {*_GROUPS, *field_types(Settings)}
"""The keys at the top of a config."""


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


def _scheme_names(names: list[str], estimator: LearnerOptions) -> list[str]:
    suited = "cv_map" if estimator.map_by_default else "cv"
    return [suited if name == "auto" else name for name in names if name != "auto" or suited not in names]


def _build_schemes(values: Mapping[str, Any], adapt: AdaptOptions, seed: int) -> dict[str, Scheme]:
    """Build the schemes. An option that is null takes the value of the same name in `adapt`."""
    shared, schemes = {**vars(adapt), "seed": seed}, {}
    for name in adapt.schemes:
        require_choice("adapt.schemes", name, values)
        require(isinstance(values[name], dict), f"scheme.{name} is a group of options.")
        options = {key: shared.get(key) if value is None else value for key, value in values[name].items()}
        schemes[name] = build(Scheme, options, f"scheme.{name}.")
        values[name].update({key: value for key, value in options.items() if key not in values[name]})
        require(
            not schemes[name].adapts_lm or (adapt.fast and not adapt.refresh),
            f"the scheme {name} rescores lattices: set adapt.fast=true and adapt.refresh=[].",
        )
    return schemes


def _fill_in(values: dict[str, Any]) -> None:
    """Give their values to the keys that take them from other keys."""
    engine = build(Engine, values.get("decoder", {}), "decoder.")
    if isinstance(engine, NamesParts):
        _adopt_parts(values, engine.system_parts())
    if values["normalise"].get("language") is None:  # it stays null where the run detects it
        values["normalise"]["language"] = engine.spoken_language if isinstance(engine, BringsModel) else "en"
    if build(CorpusSource, values["corpus"], "corpus.").is_synthesised and not values["corpus"]["path"]:
        values["corpus"]["path"] = values.get("text", {}).get("test") or values.get("pairs", {}).get("test")
    if values["lm"].get("vocab_size") == "auto":
        source = model_source(engine, build(ModelSource, values.get("model", {}), "model."))
        values["lm"]["vocab_size"] = _auto_vocab_size(values, source)


def check_config(composed: dict[str, Any]) -> Config:
    """Check a composed recipe and return it typed. Raises `InputError` for an unknown key or an impossible value."""
    values: dict[str, Any] = {"normalise": {}, "corpus": {}, "lm": {}} | copy.deepcopy(composed)
    templates = values.pop(TEMPLATES, {})
    if "executor.setup" in templates:  # the job's own shell fills these in
        values["executor"]["setup"] = templates.pop("executor.setup")
    top = {key: value for key, value in values.items() if key not in _GROUPS}
    for key, value in values.items():
        if key not in KEYS:
            raise InputError(f"{key} is not an option, and no ${{{key}}} uses it. {nearest(key, KEYS)}")
        require(key in top or isinstance(value, dict), f'{key} is a group of options, and cannot be "{value}".')
    settings = build(Settings, top, "")
    values.update(top)
    _fill_in(values)

    language = values["normalise"]["language"]
    values["normalise"]["language"] = language or "en"
    single = [name for name in _GROUPS if name not in ("method", "scheme", "executor")]
    sections = {name: build(field_types(Config)[name], values.get(name, {}), f"{name}.") for name in single}
    values["normalise"]["language"] = language
    methods = {name: build(Method, options, f"method.{name}.") for name, options in values.get("method", {}).items()}
    schemes = {}
    if "adapt" in values:
        values["adapt"]["schemes"] = _scheme_names(sections["adapt"].schemes, sections["estimator"])
        sections["adapt"] = replace(sections["adapt"], schemes=values["adapt"]["schemes"])
        schemes = _build_schemes(values["scheme"], sections["adapt"], settings.seed)
        values["scheme"] = {name: values["scheme"][name] for name in schemes}
    for scheme in schemes.values() if sections["adapt"].iterations else ():
        sections["estimator"].for_scheme(scheme.with_map)
    executor = values["executor"]
    return Config(
        settings, **sections, method=methods, scheme=schemes, executor=executor, resolved=values, templates=templates
    )
