"""What the stages of one run share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from asrlab.acoustic.model import GmmHmm
from asrlab.corpus.model import Corpus
from asrlab.errors import InputError
from asrlab.experiments.config import Config
from asrlab.experiments.progress import say
from asrlab.workspace.cache import Stage, Workspace
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.workers import Workers


@dataclass
class Run:
    config: Config
    workspace: Workspace
    workers: Workers
    folder: Path  # the result's files are gathered here, and reach `out` only when the run succeeds
    only_speaker: str | None = None  # a cluster job that fills the cache for one speaker
    result: dict[str, Any] = field(default_factory=lambda: {"systems": [], "curves": [], "notes": [], "inputs": {}})

    def note(self, message: str) -> None:
        """Something that the user should know when reading the figures."""
        if message not in self.result["notes"]:
            self.result["notes"].append(message)
            say(f"note: {message}")

    def file(self, name: str) -> Path:
        """Where to write a file of the result."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def input(self, key: str, path: Path | str) -> Path:
        """Record the hash of an input file, which also shows that it exists."""
        try:
            self.result["inputs"][key] = file_hash(Path(path))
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
        corpus = self.config.corpus.load(self.workspace, self.config.settings.encoding)
        for warning in corpus.warnings if corpus else ():
            self.note(warning)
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
        return self.config.model.load()

    @cached_property
    def model_hash(self) -> str:
        self.result["inputs"]["model"] = digest(self.model.files)
        return digest(self.model.files, self.model.phonetics.silences)
