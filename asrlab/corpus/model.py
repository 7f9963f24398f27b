"""What every corpus reader gives."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from asrlab.corpus.audio import Audio
from asrlab.errors import InputError, require, require_choice
from asrlab.notes import Note


@dataclass(frozen=True)
class Utterance:
    """Speech without its transcript."""

    id: str
    speaker: str
    audio: Audio | None
    seconds: float = 0.0
    features: str | None = None  # an entry of Kaldi's feats.scp
    origin: str = field(default="", compare=False)  # file:line, for messages
    cmvn: str | None = None  # an entry of Kaldi's cmvn.scp
    rate: int = field(default=0, compare=False)  # of the recording


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    references: Mapping[str, str]
    notes: tuple[Note, ...] = ()
    lists: tuple[Path, ...] = ()  # the files that were read, other than speech

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(own.message for own in self.notes)

    def of_speakers(self, names: Collection[str]) -> Corpus:
        chosen = tuple(utterance for utterance in self.utterances if utterance.speaker in names)
        return replace(self, utterances=chosen, references={u.id: self.references[u.id] for u in chosen})

    def by_speaker(self) -> dict[str, list[Utterance]]:
        speakers: dict[str, list[Utterance]] = {}
        for utterance in self.utterances:
            speakers.setdefault(utterance.speaker, []).append(utterance)
        return dict(sorted(speakers.items()))


@dataclass(frozen=True)
class ReadOptions:
    missing: str = "error"
    allow_commands: bool = False
    channel: int | None = None
    max_seconds: float = 120.0
    encoding: str | None = None

    def __post_init__(self) -> None:
        require_choice("corpus.missing", self.missing, ("error", "skip"))
        require(self.max_seconds > 0, "corpus.max_seconds must be above 0.")
        require(self.channel is None or self.channel >= 0, "corpus.channel counts from 0.")


@dataclass
class Listing:
    """What a reader found, before the audio is checked."""

    options: ReadOptions
    utterances: list[Utterance] = field(default_factory=list)
    references: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    counted: dict[str, list[str]] = field(default_factory=dict)  # utterance ids, by what is irregular about them
    lists: list[Path] = field(default_factory=list)

    def count(self, what: str, key: str) -> None:
        """`what` continues "3 utterances"."""
        self.counted.setdefault(what, []).append(key)

    def unusable(self, message: str) -> None:
        """An utterance cannot be used: a problem, unless the user chose to skip such utterances."""
        if self.options.missing == "skip":
            self.skipped.append(message)
        else:
            self.problems.append(f"{message} (corpus.missing=skip leaves such utterances out.)")

    def audio(
        self, name: str, folder: Path, start: float = 0.0, end: float | None = None, channel: int | None = None
    ) -> Audio:
        """An utterance's own `channel` comes before the option."""
        return Audio(str(locate(name, folder)), start, end, self.options.channel if channel is None else channel)


def locate(name: str, folder: Path) -> Path:
    """Find a file named in a list that lies in `folder`. Kaldi's paths start from a recipe folder some levels up."""
    folder = folder.resolve()
    spellings = dict.fromkeys([name, name.strip("\"'"), name.replace("\\", "/"), unicodedata.normalize("NFD", name)])
    for bases in ([folder], [Path.cwd(), *folder.parents[:3]]):
        for spelling in spellings:
            paths = (base / (Path.home() / spelling[2:] if spelling[:2] == "~/" else spelling) for base in bases)
            found = sorted({path.resolve() for path in paths if os.path.isfile(path)})
            if len(found) > 1:
                raise InputError(f'"{name}" could be {found[0]} or {found[1]}. Give the full path.')
            if found:
                return found[0]
    raise InputError(f'"{name}" does not exist. Mend the path.')
