"""What every corpus reader gives."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from asrlab.audio.read import Recording, inspect_recording
from asrlab.audio.source import Audio, pipeline_output
from asrlab.core.errors import InputError, require, require_choice
from asrlab.core.warnings import Note, printable


class Track(NamedTuple):
    """A recording and its channel, as a ctm file names them."""

    recording: str
    channel: str = "1"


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
    program: str | None = None  # that decodes the recording, where libsndfile cannot
    track: Track | None = field(default=None, compare=False)  # where the corpus names it
    parent: str | None = None  # the id of the utterance that this one was cut from
    group: str | None = None  # what it is adapted with, if that is only a part of its speaker's speech
    is_learnt_from: bool = True  # if not, it is beyond adapt.minutes, and is only decoded

    @property
    def start(self) -> float:
        return self.audio.start if self.audio else 0.0

    @property
    def place(self) -> Track:
        audio = self.audio
        if self.track or audio is None or not audio.is_file:
            return self.track or Track(self.parent or self.id)
        return Track(printable(Path(audio.source).stem), str((audio.channel or 0) + 1))


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    references: Mapping[str, str]  # of those listed utterances that have one
    notes: tuple[Note, ...] = ()
    lists: tuple[Path, ...] = ()  # the files that were read, other than speech
    skipped: tuple[str, ...] = ()  # a message for each utterance that could not be used
    segmented: tuple[Utterance, ...] = ()  # listed utterances that were cut: `utterances` has their segments, if any
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by column, each listed utterance's value

    @cached_property
    def listed(self) -> tuple[Utterance, ...]:
        """The utterances as the user gave them. These are what is scored."""
        uncut = [utterance for utterance in self.utterances if utterance.parent is None]
        return tuple(sorted([*uncut, *self.segmented], key=lambda utterance: utterance.id))

    @cached_property
    def segments(self) -> dict[str, list[Utterance]]:
        """What is decoded for each listed utterance, in the order of time."""
        by_utterance: dict[str, list[Utterance]] = {utterance.id: [] for utterance in self.listed}
        for utterance in sorted(self.utterances, key=lambda utterance: utterance.start):
            by_utterance[utterance.parent or utterance.id].append(utterance)
        return by_utterance

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(note.message for note in self.notes)

    def of_speakers(self, names: Collection[str]) -> Corpus:
        chosen = tuple(utterance for utterance in self.utterances if utterance.speaker in names)
        keys = {utterance.parent or utterance.id for utterance in chosen}
        references = {key: text for key, text in self.references.items() if key in keys}
        segmented = tuple(recording for recording in self.segmented if recording.id in keys)
        return replace(self, utterances=chosen, references=references, segmented=segmented)

    def _grouped(self, name_of: Callable[[Utterance], str]) -> dict[str, list[Utterance]]:
        groups: dict[str, list[Utterance]] = {}
        for utterance in self.utterances:
            groups.setdefault(name_of(utterance), []).append(utterance)
        return dict(sorted(groups.items()))

    def by_speaker(self) -> dict[str, list[Utterance]]:
        return self._grouped(lambda utterance: utterance.speaker)

    def by_group(self) -> dict[str, list[Utterance]]:
        return self._grouped(lambda utterance: utterance.group or utterance.speaker)


@dataclass(frozen=True)
class ReadOptions:
    missing: str = "error"
    allow_commands: bool = False
    channel: int | None = None
    max_seconds: float = 120.0
    encoding: str | None = None
    cut: str = "long"
    audio: str | None = None  # the folder where the recordings lie
    speaker_by: str = "auto"
    channels: str = "mix"
    keep: Callable[[bytes], Path] | None = None  # stores a command's output, so that the command runs once
    tiers: Sequence[str] = ()  # the TextGrid tiers that hold the spoken words
    group_by: Sequence[str] = ()  # the columns whose values are kept
    needs_audio: bool = True  # if not, a list of utterances is read without its recordings
    inspect: Callable[[Audio], Recording] = inspect_recording  # a run remembers the answers for long recordings

    def __post_init__(self) -> None:
        require_choice("corpus.cut", self.cut, ("long", "all", "never"))
        require_choice("corpus.speaker_by", self.speaker_by, ("auto", "file", "folder", "one"))
        require_choice("corpus.channels", self.channels, ("mix", "split", "auto"))
        require(self.audio is None or os.path.isdir(self.audio), f"corpus.audio: {self.audio} is not a folder.")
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
    groups: dict[str, dict[str, str]] = field(default_factory=dict)  # as `Corpus.groups`
    _recordings: dict[Audio, Recording] = field(default_factory=dict)
    _copies: dict[str, str] = field(default_factory=dict)

    def add(self, utterance: Utterance, text: str | None) -> None:
        self.utterances.append(utterance)
        if text is not None:
            self.references[utterance.id] = text

    def recording(self, audio: Audio) -> Recording:
        key = replace(audio, start=0.0, end=None, channel=None, crosstalk=())
        if key not in self._recordings:
            self._recordings[key] = recording = self.options.inspect(audio)
            if recording.faults:
                self.warnings.append(
                    f"{audio.source} {', and '.join(recording.faults)}. "
                    f"All {recording.seconds:.1f} s that decode are used."
                )
        return self._recordings[key]

    def kept(self, audio: Audio) -> Audio:
        if not (audio.is_command and self.options.keep):
            return audio
        if audio.source not in self._copies:
            self._copies[audio.source] = str(self.options.keep(pipeline_output(audio.source)))
        return replace(audio, copy=self._copies[audio.source])

    def count(self, what: str, key: str) -> None:
        """Count an utterance towards a warning. `what` continues "1 utterance" as well as "3 utterances"."""
        self.counted.setdefault(what, []).append(key)

    def unusable(self, message: str) -> None:
        """Report an utterance that cannot be used. That is an error, unless the user chose to skip such utterances."""
        if self.options.missing == "skip":
            self.skipped.append(message)
        else:
            self.problems.append(f"{message} (corpus.missing=skip leaves such utterances out.)")

    def audio(
        self, name: str, folder: Path, start: float = 0.0, end: float | None = None, channel: int | None = None
    ) -> Audio:
        """Return an utterance's audio. An utterance's own `channel` comes before the option."""
        path = _under(Path(self.options.audio), name) if self.options.audio else None
        return Audio(
            str(path or locate(name, folder)), start, end, self.options.channel if channel is None else channel
        )


def _under(folder: Path, name: str) -> Path | None:
    """Find a file under a folder by the end of its path, since the start is often another machine's."""
    parts = [part for part in name.replace("\\", "/").split("/") if part]
    paths = (folder.joinpath(*parts[first:]) for first in range(len(parts)))
    return next((path.resolve() for path in paths if os.path.isfile(path)), None)


def locate(name: str, folder: Path) -> Path:
    """Find a file named in a list that lies in `folder`. Kaldi's paths start from a recipe folder some levels up."""
    folder = folder.resolve()
    spellings = dict.fromkeys([name, name.strip("\"'"), name.replace("\\", "/"), unicodedata.normalize("NFD", name)])
    for bases in ([folder], [Path.cwd(), *folder.parents[:3]]):
        for spelling in spellings:
            paths = (base / (Path.home() / spelling[2:] if spelling[:2] == "~/" else spelling) for base in bases)
            matches = sorted({path.resolve() for path in paths if os.path.isfile(path)})
            if len(matches) > 1:
                raise InputError(f'"{name}" could be {matches[0]} or {matches[1]}. Give the full path.')
            if matches:
                return matches[0]
    raise InputError(f'"{name}" does not exist. Mend the path, or name the recordings\' folder in corpus.audio.')
