"""Where a recipe's corpus comes from: the classes behind conf/corpus."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import ClassVar

from asrlab.audio import ffmpeg
from asrlab.audio.channels import Channels
from asrlab.audio.read import Recording, inspect_recording
from asrlab.audio.source import Audio
from asrlab.core.credentials import masked_uri
from asrlab.core.errors import InputError, nearest, require, require_choice
from asrlab.corpus.model import Corpus, ReadOptions
from asrlab.corpus.reading import read_corpus, read_untranscribed, read_with_transcript
from asrlab.corpus.sources import download, prompts
from asrlab.workspace.cache import Workspace, write_json
from asrlab.workspace.hashing import PATH, PROGRAM

_LARGE_FILE_BYTES = 1 << 21
_SLOW_TO_DECODE = (".mp3", ".opus", ".ogg", ".m4a", ".aac", ".webm")


def _inspect_once(workspace: Workspace, audio: Audio) -> Recording:
    """Return the facts about a recording.

    Inspecting a recording may decode all of it, so the facts about a large or compressed file are cached.
    """
    path = Path(audio.source)
    is_file = audio.is_file and path.is_file()
    if not (is_file and (path.stat().st_size > _LARGE_FILE_BYTES or path.suffix.lower() in _SLOW_TO_DECODE)):
        return inspect_recording(audio)

    def build(folder: Path) -> None:
        write_json(folder / "recording.json", inspect_recording(audio))

    stored = Recording(*workspace.stage("recording", [path, ffmpeg.version()], build, version=3).json("recording.json"))
    return stored._replace(comparison=Channels(*stored.comparison))


@dataclass(frozen=True)
class CorpusSource:
    """Files of any layout."""

    path: str | None = field(default=None, metadata=PATH)
    speakers: list[str] = field(default_factory=list)
    missing: str = "error"
    allow_commands: bool = field(default=False, metadata=PROGRAM)
    channel: int | None = None
    max_seconds: float = 120.0
    optional_words: bool = False
    _: KW_ONLY
    cut: str = "long"
    audio: str | None = field(default=None, metadata=PATH)
    speaker_by: str = "auto"
    channels: str = "mix"
    ctm_times: str = "utterance"
    dev: str | None = field(default=None, metadata=PATH)
    tiers: list[str] = field(default_factory=list)
    train: str | None = field(default=None, metadata=PATH)
    train_minutes: float | None = None
    group_by: list[str] = field(default_factory=list)

    is_synthesised: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_choice("corpus.ctm_times", self.ctm_times, ("utterance", "recording"))
        require(self.train_minutes is None or self.train_minutes > 0, "corpus.train_minutes must be above 0.")
        require(self.train_minutes is None or self.train, "corpus.train_minutes limits corpus.train. Set that too.")
        self._options(None)

    def _options(self, encoding: str | None) -> ReadOptions:
        shared = {
            option.name: getattr(self, option.name) for option in fields(ReadOptions) if hasattr(self, option.name)
        }
        return ReadOptions(**shared, encoding=encoding)

    @property
    def has_speech(self) -> bool:
        return self.path is not None or type(self) is not CorpusSource

    def _at(self, path: str | None) -> CorpusSource:
        """Return the source of other speech, which is read with the same options, as files of any layout."""
        options = {option.name: getattr(self, option.name) for option in fields(CorpusSource)}
        return CorpusSource(**{**options, "path": path, "speakers": [], "group_by": []})

    def for_development(self) -> CorpusSource:
        return self._at(self.dev)

    def for_training(self) -> CorpusSource:
        return replace(self._at(self.train), cut="long")

    def locate(self, workspace: Workspace) -> Path | None:
        return Path(self.path) if self.path else None

    def text(self, role: str, workspace: Workspace) -> Path | None:
        """Return the text that comes with the corpus for a key of `text`, if any."""
        return None

    def _read(self, workspace: Workspace, options: ReadOptions) -> Corpus | None:
        path = self.locate(workspace)
        return read_corpus(path, options) if path else None

    def load(self, workspace: Workspace, encoding: str | None, needs_audio: bool = True) -> Corpus | None:
        def keep(data: bytes) -> Path:
            key = hashlib.sha256(data).hexdigest()
            return workspace.stage("piped", key, lambda to: (to / "audio").write_bytes(data)).path / "audio"

        inspect = functools.partial(_inspect_once, workspace)
        options = replace(self._options(encoding), keep=keep, inspect=inspect, needs_audio=needs_audio)
        corpus = self._read(workspace, options)
        if corpus is None:
            return None
        known = corpus.by_speaker()
        speakers = ["_".join(name.split()) for name in self.speakers]  # as the readers spell them
        for name in speakers:
            if name not in known:
                raise InputError(f'corpus.speakers: the corpus has no speaker "{name}". {nearest(name, known)}')
        return corpus.of_speakers(speakers) if speakers else corpus


@dataclass(frozen=True)
class Recordings(CorpusSource):
    """Audio files and folders, without transcripts. With none, `path` is read as usual."""

    files: list[str] = field(default_factory=list)
    _: KW_ONLY
    cut: str = "all"
    speaker_by: str = "file"
    channels: str = "auto"
    ctm_times: str = "recording"
    transcript: str | None = field(default=None, metadata=PATH)  # of the only recording in `files`

    def _read(self, workspace: Workspace, options: ReadOptions) -> Corpus | None:
        require(not (self.files and self.path), "corpus.files and corpus.path exclude each other. Give one.")
        if self.transcript:
            require(len(self.files) == 1, "corpus.transcript goes with exactly one recording in corpus.files.")
            return read_with_transcript(Path(self.files[0]), Path(self.transcript), options)
        if self.files:
            return read_untranscribed(list(map(Path, self.files)), replace(options, missing="skip"))
        return super()._read(workspace, options)


@dataclass(frozen=True)
class Prompts(CorpusSource):
    """Asterisk's telephone prompts. `path` is a folder with Debian's two packages, packed or unpacked."""

    part: str = "test"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("corpus.part", self.part, prompts.PARTS)

    def _folder(self, workspace: Workspace) -> Path:
        given = Path(self.path) if self.path else None
        files = prompts.source_files(given) if given else None
        key = [files, self.part]
        return workspace.stage("prompts", key, lambda to: prompts.prepare(given, self.part, to), version=2).path

    def locate(self, workspace: Workspace) -> Path:
        return self._folder(workspace) / "manifest.tsv"

    def text(self, role: str, workspace: Workspace) -> Path | None:
        path = self._folder(workspace) / f"{role}.txt"
        return path if path.exists() else None


@dataclass(frozen=True)
class LibriSpeech(CorpusSource):
    """Downloads one part of LibriSpeech into the workspace, unless `path` is given."""

    part: str = "dev-clean"
    url: str = "https://www.openslr.org/resources/12"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("corpus.part", self.part, download.LIBRISPEECH_PARTS)

    def locate(self, workspace: Workspace) -> Path:
        if self.path:
            return Path(self.path)
        return workspace.stage(
            "download",
            [masked_uri(self.url), self.part],
            lambda to: download.fetch_librispeech(self.url, self.part, to),
        ).path
