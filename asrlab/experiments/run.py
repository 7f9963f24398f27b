"""What the stages of one run share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from asrlab.acoustic.model import GmmHmm
from asrlab.corpus.model import Corpus
from asrlab.errors import InputError
from asrlab.experiments.config import Config
from asrlab.experiments.inputs import Inputs, Sources, gather_inputs
from asrlab.experiments.progress import say
from asrlab.notes import Note, listening
from asrlab.workspace.cache import Stage, Workspace, write_json
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.workers import Workers

_NOTES_FILE, _THE_FILE = "notes.json", "\0"


@dataclass
class Run:
    config: Config
    workspace: Workspace
    workers: Workers
    folder: Path  # the result's files are gathered here, and reach `out` only when the run succeeds
    only_speaker: str | None = None  # a cluster job that fills the cache for one speaker
    result: dict[str, Any] = field(default_factory=lambda: {"systems": [], "curves": [], "notes": [], "counted": []})
    sources: Sources = field(default_factory=Sources)
    used: set[str] = field(default_factory=set)  # the keys whose files were read

    def note(self, message: str, items: Iterable[str] = ()) -> None:
        """Something that the user should know when reading the figures. `items` are what it counts."""
        if message not in self.result["notes"]:
            self.result["notes"].append(message)
            say(f"note: {message}")
            if counted := list(items):
                self.result["counted"].append({"note": message, "count": len(counted), "items": counted})

    @cached_property
    def inputs(self) -> Inputs:
        return gather_inputs(self.config, self.workspace, self.sources, self.only_speaker)

    def file(self, name: str) -> Path:
        """Where to write a file of the result."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def input(self, key: str, path: Path | str) -> Path:
        """A file that the run is about to read, once it is known to exist."""
        self.used.add(key)
        try:
            self.inputs.hashes.setdefault(key, file_hash(Path(path)))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return Path(path)

    def stage(
        self, name: str, inputs: Any, build: Callable[[Path], object], doing: str = "", version: int = 1
    ) -> Stage:
        """Raise `version` when a change to the code changes what `build` writes."""

        def announced(folder: Path) -> object:
            if doing:
                say(doing)
            return build(folder)

        return self.workspace.stage(name, inputs, announced, version)

    def reading(
        self, name: str, path: Path, options: Any, build: Callable[[Path], object], doing: str = "", version: int = 1
    ) -> Stage:
        """A stage that reads the user's file. What it has to say about the file is stored, and said in every run."""

        def noting(folder: Path) -> None:
            heard: list[Note] = []
            with listening(heard.append):
                build(folder)
            if heard:
                rows = [[own.message, *own.items] for own in heard]
                write_json(folder / _NOTES_FILE, [[t.replace(f"{path}:", _THE_FILE) for t in row] for row in rows])

        stage = self.stage(name, [path, options], noting, doing, version)
        for message, *items in stage.json(_NOTES_FILE) if (stage.path / _NOTES_FILE).exists() else ():
            self.note(message.replace(_THE_FILE, f"{path}:"), items)
        return stage

    def text_file(self, role: str) -> Path | None:
        """The file for a key of `text`: the user's, or the one that comes with the corpus."""
        path = getattr(self.config.text, role) or self.config.corpus.text(role, self.workspace)
        return self.input(f"text.{role}", path) if path else None

    def required_text(self, role: str) -> Path:
        path = self.text_file(role)
        if path is None:
            raise InputError(f"recipe={self.config.settings.recipe} needs text.{role}=FILE, with one sentence a line.")
        return path

    @cached_property
    def corpus(self) -> Corpus | None:
        corpus = self.sources.corpus(self.config, self.workspace)
        for own in corpus.notes if corpus else ():
            self.note(own.message, own.items)
        return corpus

    def required_corpus(self) -> Corpus:
        if self.corpus is None:
            raise InputError(
                f"recipe={self.config.settings.recipe} needs speech. "
                "Set corpus.path to a Kaldi data directory, a LibriSpeech folder or a manifest."
            )
        return self.corpus

    @cached_property
    def model(self) -> GmmHmm:
        self.used.add("model")
        return self.sources.model(self.config)

    @cached_property
    def model_hash(self) -> str:
        return digest(self.model.files, self.model.phonetics.silences)
