"""The one record of what a run depends on. The result stores it, and the cache, sweeps and `reproduce` go by it."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from asrlab.asr.engine import NamesParts
from asrlab.asr.front_end import TakesKaldiFeatures
from asrlab.asr.lists.model import ListModel
from asrlab.asr.model import Model, ScoresSentences
from asrlab.asr.source import ModelSource
from asrlab.config.checking import import_target
from asrlab.config.schema import Config
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import Note, listening, note, some
from asrlab.corpus.layouts.kaldi_archive import archive_of
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.features import speech_hash
from asrlab.pipeline.saved.folder import DESCRIPTION_FILE
from asrlab.pipeline.supervise.training_speech import require_other_recordings
from asrlab.scoring.wer import Scoring
from asrlab.workspace import plugins
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import denied_rights

INPUTS_FILE = "inputs.json"
TEXT_ROLES = ("general", "adapt", "phrases", "dev", "test", "other")
_ABSENT = "absent"
_OF_SOME_SCHEMES = {"folds", "subset", "models", "realign", "rover", "cache_weight", "fold_counts"}


def _hash(path: Path) -> str:
    """Return a file's hash. A file that is missing is reported by whatever needs it."""
    return file_hash(path) if path.is_file() else _ABSENT


@dataclass
class Inputs:
    hashes: dict[str, str] = field(default_factory=dict)  # by role, such as text.general
    files: dict[str, dict[str, str]] = field(default_factory=dict)  # by role, the hash of each of its files
    lists: list[Path] = field(default_factory=list)  # those of the files that list speech

    def add(self, role: str, files: Iterable[Path], value: str | None = None) -> None:
        """Record an input. The role's hash is `value`, or else that of its files."""
        file_hashes = {str(path.absolute()): _hash(path) for path in files}
        if file_hashes or value:
            self.files[role] = file_hashes
            self.hashes[role] = value or (
                next(iter(file_hashes.values())) if len(file_hashes) == 1 else digest(list(file_hashes.values()))
            )

    def require_apart_from(self, files: Iterable[Path], option: str) -> None:
        """Refuse an output that would replace or remove these `files`, if the run reads any of them."""
        doomed = {path.resolve() for path in files}
        for role, names in self.files.items() if doomed else ():
            if clash := next((name for name in names if Path(name).resolve() in doomed), None):
                raise InputError(
                    f"{option}: this run would replace or remove {clash}, which it reads as {role}. "
                    "Choose another folder, or copy that file elsewhere."
                )

    def denied_rights(self) -> int:
        """Return the permissions that a file with this run's words must not have, since its speech lacks them."""
        roles = ("corpus.audio", "corpus.lists", "corpus.train", "corpus.dev")
        return denied_rights(Path(name) for role in roles for name in self.files.get(role, ()))

    def to_json(self) -> dict[str, Any]:
        return {"format": 1, "files": self.files}


def changed_files(old: Path, new: Path, role: str) -> list[str]:
    """Return the files of a role that differ between two result folders, as far as both list them."""
    if not (old / INPUTS_FILE).exists():
        return []
    was, now = (json.loads((folder / INPUTS_FILE).read_bytes())["files"].get(role, {}) for folder in (old, new))
    kept, known = set(now.values()), set(was.values())
    changed = [name for name, value in now.items() if value != was.get(name) and (name in was or value not in known)]
    return [*changed, *(name for name, value in was.items() if name not in now and value not in kept)]


class Sources:
    """Loads corpora and models, each once however many points of a sweep name it."""

    def __init__(self) -> None:
        self._corpora: dict[str, Corpus | None] = {}
        self._models: dict[str, Model] = {}
        self._warnings: dict[str, list[Note]] = {}  # that loading each model gave
        self._warned: set[str] = set()

    def for_another_run(self) -> Sources:
        """Return these sources for a run that gets their warnings again. Only the last run's models stay in memory."""
        self._models = {key: model for key, model in self._models.items() if key in self._warned}
        self._warned = set()
        return self

    def _loaded(self, source: ModelSource) -> Model:
        if repr(source) not in self._models:
            self._warnings[repr(source)] = []
            with listening(self._warnings[repr(source)].append):
                self._models[repr(source)] = source.load()
        for warning in self._warnings[repr(source)] if repr(source) not in self._warned else ():
            note(warning.message, warning.items, warning.is_routine)
        self._warned.add(repr(source))
        return self._models[repr(source)]

    def affordable_workers(self, cores: int) -> int:
        """Return how many of the cores can have a worker, where each holds a copy of the models."""
        return int(min([cores, *(model.worker_limit for model in self._models.values())]))

    def model(self, config: Config) -> Model:
        model: Model = config.decoder.configured(self._loaded(config.model_source))
        if config.saved is None:
            return model
        key = repr((config.model_source, config.decoder, config.saved.folder))
        if key not in self._models:
            self._models[key] = config.saved.restored(model)
        return self._models[key]

    def second_model(self, config: Config) -> Model:
        """Return the model of `combine.path`."""
        assert config.second_recogniser is not None
        try:
            return self._loaded(config.second_recogniser[0])
        except InputError as error:
            raise InputError(str(error).replace("model.path", "combine.path")) from None

    def corpus(self, config: Config, workspace: Workspace) -> Corpus | None:
        key = repr((config.corpus, config.settings.encoding, config.decoder.needs_audio))
        if key not in self._corpora:
            self._corpora[key] = config.corpus.load(workspace, config.settings.encoding, config.decoder.needs_audio)
        return self._corpora[key]


def with_usable_features(model: Model, corpus: Corpus) -> Corpus:
    """Return the corpus without the stored features that this model cannot use.

    Only a Kaldi model uses feats.scp and cmvn.scp; any other needs the audio.
    """
    if isinstance(model.front_end, TakesKaldiFeatures) or not any(u.features or u.cmvn for u in corpus.utterances):
        return corpus
    if silent := next((u for u in corpus.utterances if u.audio is None), None):
        raise InputError(f"{silent.origin}: has Kaldi features but no usable audio. Use model=kaldi, or mend wav.scp.")
    note("feats.scp and cmvn.scp serve only model=kaldi, so the features are computed from the audio.", is_routine=True)
    return replace(corpus, utterances=tuple(replace(u, features=None, cmvn=None) for u in corpus.utterances))


def _speech_files(utterance: Utterance) -> Iterator[Path]:
    yield from (archive_of(entry)[0] for entry in (utterance.features, utterance.cmvn) if entry)
    if utterance.audio and not (utterance.features or utterance.audio.is_command):
        yield Path(utterance.audio.source)


def _add_corpus(inputs: Inputs, config: Config, corpus: Corpus) -> None:
    groups = corpus.by_speaker()
    speech = {name: speech_hash(utterances) for name, utterances in groups.items()}
    files = dict.fromkeys(path for group in groups.values() for utterance in group for path in _speech_files(utterance))
    inputs.add("corpus.audio", files, digest(speech))
    scoring = Scoring(config.corpus.optional_words)
    references = {
        key: scoring.normalised(text, replace(config.normalise, style="plain"))
        for key, text in corpus.references.items()
    }
    inputs.add("corpus.text", (), digest(references))
    inputs.add("corpus.lists", corpus.lists)
    inputs.lists += corpus.lists


def _add_system(inputs: Inputs, config: Config, model: Model) -> None:
    inputs.add("model", model.files.values(), digest(model.files))
    inputs.add("model.options", model.option_files)
    if config.saved:
        inputs.add("recogniser", [config.saved.folder / DESCRIPTION_FILE])
    if model.revision:
        inputs.add("model.revision", (), model.revision)
    if model.units and model.units.phones:
        inputs.add("model.lexicon", [config.model.lexicon_file(model)])
        inputs.add("model.extra_lexicon", [Path(config.model.extra_lexicon)] if config.model.extra_lexicon else [])
    inputs.add("decoder.files", config.decoder.files(model))
    if isinstance(model, ListModel):
        inputs.add("decoder.version", (), digest(config.decoder.version()))
    if not {"lm.path", "text.general"} & inputs.hashes.keys():
        graph = config.model_source.graph_folder() if "text.adapt" not in inputs.hashes else None
        if graph:
            inputs.add("model.graph", [graph / "HCLG.fst"])
            inputs.add("model.graph_tables", config.model_source.graph_files(graph)[1:])
        elif lm := config.model_source.default_lm():
            inputs.add("lm.path", [lm])


def _parts(config: Config) -> dict[str, Any]:
    """Return the parts that a plug-in could be, by role."""
    parts = {name: getattr(config, name) for name in ("corpus", "model", "decoder", "estimator", "rescore")}
    parts |= {f"method.{name}": method for name, method in config.method.items()}
    return parts | {f"scheme.{name}": scheme for name, scheme in config.scheme.items()}


def code_by_role(config: Config) -> dict[str, Any]:
    """Return the run's classes, and its recipe's function."""
    classes = {role: type(part) for role, part in _parts(config).items()}
    return classes | {"experiment": import_target(config.settings.experiment, "experiment")}


def _add_plugins(inputs: Inputs, config: Config) -> None:
    for name, method in config.method.items():
        inputs.add(f"method.{name}", method.files())
    for role, part in _parts(config).items():
        if plugins.is_plugin(type(part)):
            files = [*plugins.source_files(type(part)), *plugins.named_files(part)]
            inputs.add(f"{role}.plugin", files, digest(type(part), plugins.named_files(part)))
    if plugins.is_plugin(experiment := code_by_role(config)["experiment"]):
        inputs.add("experiment.plugin", plugins.source_files(experiment))


def given_files(config: Config) -> dict[str, Path]:
    """Return what the user's options name, by key."""
    return {
        f"{group}.{option.name}": Path(value)
        for group in ("text", "lm", "pairs", "model", "adapt")
        for option in dataclasses.fields(getattr(config, group))
        if option.metadata.get("path") and isinstance(value := getattr(getattr(config, group), option.name), str)
    }


def on_development_speech(config: Config) -> Config:
    return replace(config, corpus=config.corpus.for_development())


def on_training_speech(config: Config) -> Config:
    return replace(config, corpus=config.corpus.for_training())


def _add_other_speech(
    inputs: Inputs, role: str, config: Config, test: Corpus, workspace: Workspace, sources: Sources
) -> None:
    """Record the corpus of `config` as one input, such as corpus.dev."""
    parts = Inputs()
    try:
        corpus = sources.corpus(config, workspace)
        assert corpus is not None
        if role == "corpus.dev":
            require_other_recordings(corpus, test)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    with listening(lambda _: None):  # the run on that speech says it
        _add_corpus(parts, config, with_usable_features(sources.model(config), corpus))
    inputs.add(role, [Path(name) for files in parts.files.values() for name in files], digest(parts.hashes))
    inputs.lists += parts.lists


def gather_inputs(config: Config, workspace: Workspace, sources: Sources) -> Inputs:
    inputs = Inputs()
    for role in TEXT_ROLES:
        if getattr(config.text, role) is None and (path := config.corpus.text(role, workspace)):
            inputs.add(f"text.{role}", [path])
    for key, path in given_files(config).items():
        if not key.startswith("model.") or key.endswith("lexicon"):
            inputs.add(key, [path])
    if corpus := sources.corpus(config, workspace):
        model = sources.model(config)
        config.decoder.check(model)
        model.check_programs()
        _add_corpus(inputs, config, with_usable_features(model, corpus))
        _add_system(inputs, config, model)
        if config.second_recogniser:
            require(isinstance(model, ScoresSentences), "combine needs a neural model. Add decoder=whisper.")
            files = sources.second_model(config).files
            inputs.add("combine.path", files.values(), digest(files))
        if config.rescore.list_size:
            inputs.add("rescore.name", (), config.rescore.version())
        require(
            not (config.corpus.train and isinstance(model, ListModel)),
            "an outside recogniser cannot learn from corpus.train. Give its transcripts as text.adapt.",
        )
        if config.corpus.dev:
            _add_other_speech(inputs, "corpus.dev", on_development_speech(config), corpus, workspace, sources)
        if config.corpus.train:
            _add_other_speech(inputs, "corpus.train", on_training_speech(config), corpus, workspace, sources)
    _add_plugins(inputs, config)
    return inputs


def name_unused(config: Config, used: set[str]) -> None:
    """Warn of the keys that had no effect. `used` has the keys whose files the run read, and `model` if it decoded."""
    read_apart = ("model.graph", "model.lexicon", "model.extra_lexicon")
    parts = [key for key in given_files(config) if key.startswith("model.") and key not in read_apart]
    saved = config.saved.folder if config.saved else None
    given = [key for key, path in given_files(config).items() if not (saved and path.is_relative_to(saved))]
    if unused := [key for key in given if ("model" if key in parts else key) not in used]:
        note(f"this run does not use {some(unused, 20)}.")
    for group, is_given in {"combine": config.combine.path, "rescore": config.rescore.list_size}.items():
        if is_given and group not in used:
            note(f"this run does not use {group}.")
    for key, path in {"corpus.dev": config.corpus.dev, "corpus.train": config.corpus.train}.items():
        if path and key not in used:
            note(f"this run does not use {key}.")
    for key, value in config.decoder.system_parts().items() if isinstance(config.decoder, NamesParts) else ():
        if key != "lm.direction" and str(given_files(config).get(key)) != value:
            note(f"the decoder's options name {value}, which is not used: asrlab's own keys give that part.")


def idle_options(config: Config, inputs: Inputs, used: set[str], has_adapted: bool) -> list[str]:
    """Return the groups and keys that had no part in a run, though they have their default values."""
    roles = inputs.hashes.keys()
    adapts_lm = roles & {"text.adapt", "text.phrases", "text.terms", "corpus.train"}
    has_part = {
        "corpus": "corpus.audio" in roles,
        "decoder": "corpus.audio" in roles,
        "model": "model" in used,
        "combine": "combine" in used,
        "method": adapts_lm,
        "lm": adapts_lm or roles & {"lm.path", "text.general", "pairs.train"} or config.saved,
        "estimator": has_adapted,
        "scheme": has_adapted and config.adapt.iterations,
    }
    of_schemes = {option for scheme in config.scheme.values() for option in vars(scheme)}
    for option in config.stored.get("adapt", {}).keys() - {"iterations", "minutes"}:
        has_part[f"adapt.{option}"] = has_part["scheme"] and option not in _OF_SOME_SCHEMES - of_schemes
    return sorted(key for key, value in has_part.items() if not value)
