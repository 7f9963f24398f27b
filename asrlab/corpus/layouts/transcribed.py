"""Transcript files, which find their recordings by name."""

from __future__ import annotations

import json
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.audio.source import Audio
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import counted, listening, printable, some
from asrlab.corpus.layouts.recordings import (
    add_untranscribed,
    add_whole,
    files_in,
    gathered,
    has_audio_suffix,
    is_recording,
    names_of,
    speaker_of,
)
from asrlab.corpus.model import Listing, Track, Utterance
from asrlab.text.detect_format import Format, text_format
from asrlab.text.normalise import Normaliser
from asrlab.text.textfile import read_composed, read_start
from asrlab.transcripts.ctm import read_ctm_utterances
from asrlab.transcripts.cues import Cue
from asrlab.transcripts.document import Transcript
from asrlab.transcripts.mlf import read_label_file, read_mlf
from asrlab.transcripts.plain import read_plain
from asrlab.transcripts.stm import IGNORED, read_stm
from asrlab.transcripts.subtitles import read_subtitles
from asrlab.transcripts.textgrid import read_textgrid
from asrlab.workspace.ledger import OwnedFolder

TRANSCRIPTS = "transcripts"
"""The kind under which a folder's ledger lists what `transcribe` wrote."""
_SIDES = {"a": 0, "b": 1}


# Where a recording has several transcripts, the first of these kinds counts.
READERS: dict[str, Callable[[Path, str], Iterable[Cue]]] = {
    ".stm": read_stm,
    ".textgrid": read_textgrid,
    ".mlf": read_mlf,
    ".txt": read_plain,
    ".lab": read_label_file,
    ".vtt": read_subtitles,
    ".srt": read_subtitles,
    ".ctm": read_ctm_utterances,
}
_BY_FORMAT = {
    Format.STM: ".stm",
    Format.TEXTGRID: ".textgrid",
    Format.MLF: ".mlf",
    Format.SUBTITLES: ".srt",
    Format.CTM: ".ctm",
}


def _kind(path: Path) -> str | None:
    if path.suffix.lower() in _BY_FORMAT.values() or path.suffix.lower() == ".vtt":
        return path.suffix.lower()
    start = read_start(path) if path.is_file() else ""
    kind = None if start.lstrip().startswith("[") else text_format(start)
    return _BY_FORMAT.get(kind) if kind else None


def is_transcript(path: Path) -> bool:
    """Return whether a file is a transcript of a kind that can stand for a corpus."""
    return _kind(path) is not None


def add_cue(file: Path, name: str, cue: Cue, origin: str, listing: Listing, keys: Counter[str]) -> None:
    """List one cue as an utterance.

    `keys` counts the ids that were made so far, since two cues may start at the same time.
    """
    if cue.end is None:
        add_whole(file, name, cue.text, origin, listing)
        return
    key = "_".join(f"{name} {cue.channel or ''} {cue.speaker or ''}".split()) + f"-{cue.start:09.3f}"
    keys[key] += 1
    key += f"-{keys[key]}" if keys[key] > 1 else ""
    if cue.text.upper() == IGNORED or cue.speaker == "inter_segment_gap" or not (cue.text or cue.recording):
        listing.count("will be left out, as a gap, blank or marked to be ignored", key)
        return
    require(cue.end > cue.start, f"the segment runs from {cue.start} to {cue.end}. It must end after it starts.")
    audio = Audio(str(file.resolve()), cue.start, cue.end, listing.options.channel)
    if cue.channel and listing.recording(audio).channels > 1:
        number = int(cue.channel) - 1 if cue.channel.isdecimal() and int(cue.channel) else audio.channel
        audio = replace(audio, channel=_SIDES.get(cue.channel.lower(), number))
    speaker = "_".join((cue.speaker or speaker_of(file, name, True, listing)).split())
    track = Track(name, cue.channel or str((audio.channel or 0) + 1))
    listing.add(Utterance(key, speaker, audio, origin=origin, track=track), cue.text)


def read_cues(path: Path, listing: Listing) -> list[Cue]:
    listing.lists.append(path)
    try:
        kind, text = _kind(path) or path.suffix.lower(), read_composed(path, listing.options.encoding)
        if kind == ".textgrid":
            return read_textgrid(path, text, listing.options.tiers)
        return list(READERS.get(kind, read_plain)(path, text))
    except InputError as error:
        listing.problems.append(str(error))
        return []


class _Finder:
    """Finds a recording by its name, with or without folders and suffix."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._by_stem: dict[str, list[Path]] = {}
        for file in files:
            self._by_stem.setdefault(self._key(file.stem), []).append(file)

    @staticmethod
    def _key(name: str) -> str:
        """Return a recording's name as STM and CTM files have it, since they cannot hold spaces."""
        return "_".join(unicodedata.normalize("NFC", printable(name)).lower().split())

    def named(self, name: str) -> list[Path]:
        path = Path(name.lower())
        stem = path.stem if has_audio_suffix(path) else ""
        matches = self._by_stem.get(self._key(path.name)) or self._by_stem.get(self._key(stem), [])
        return [file for file in matches if file.parent.name.lower() == path.parent.name] or matches

    def beside(self, transcript: Path) -> list[Path]:
        """Return the recordings beside a transcript. Both talk.srt and talk.en.srt go with talk.wav."""
        matches = self.named(transcript.stem) or self.named(Path(transcript.stem).stem)
        return [file for file in matches if file.parent == transcript.parent] or matches


def _add_transcripts(transcripts: Sequence[Path], names: Mapping[Path, str], listing: Listing) -> set[Path]:
    """List the utterances of the transcripts, and return the recordings that they cover."""
    finder, sources, unused = _Finder(names), dict[Path, Path](), dict[str, None]()
    keys = Counter[str]()
    for path in transcripts:
        for cue in read_cues(path, listing):
            origin = f"{path}:{cue.line}"
            matches = finder.named(cue.recording) if cue.recording else finder.beside(path)
            try:
                wanted = cue.recording or path.stem
                require(matches, f'no recording is named "{wanted}". Name the recordings\' folder in corpus.audio.')
                require(len(matches) == 1, f'"{wanted}" could be {some(list(map(str, matches)))}. Keep one of them.')
                if sources.setdefault(matches[0], path) == path:
                    add_cue(matches[0], names[matches[0]], cue, origin, listing, keys)
                else:
                    unused[str(path)] = None
            except InputError as error:
                listing.unusable(f"{origin}: {error}")
    if unused:
        listing.warnings.append(f"these are not used for recordings that have another transcript: {some([*unused])}.")
    return set(sources)


def read_pair(recording: Path, transcript: Path, listing: Listing) -> None:
    """List a whole recording with a transcript's words. Any times in the transcript are not used."""
    for path in (recording, transcript):
        require(path.is_file(), f"{path}: no such file. Check the path.")
    require(not is_recording(transcript), f"{transcript}: is a recording. Give the audio first, then its transcript.")
    text = "\n".join(cue.text for cue in read_cues(transcript, listing))
    add_whole(recording, printable(recording.stem), text, str(recording), listing)


def _words(path: Path, listing: Listing) -> list[str]:
    return Normaliser()(" ".join(cue.text for cue in read_cues(path, listing)))


def _own_words(folder: Path, name: str, written: Collection[str], listing: Listing) -> list[str] | None:
    """Return the words that asrlab wrote for a recording, from a file that nobody has touched."""
    if f"{name}.json" in written:
        document = Transcript.from_json(json.loads((folder / f"{name}.json").read_bytes()))
        return Normaliser()(" ".join(segment.text for segment in document.segments))
    untouched = (folder / f"{name}{suffix}" for suffix in (".txt", ".vtt", ".srt") if f"{name}{suffix}" in written)
    return next((_words(path, listing) for path in untouched), None)


def uncorrected_in(folder: Path, files: Iterable[Path], listing: Listing) -> set[Path]:
    """Return those of a folder's files that are asrlab's own transcripts. A correction is a change of words."""
    owned = OwnedFolder(folder, TRANSCRIPTS)
    listed, written, scratch = owned.listed(), owned.written_files(), Listing(listing.options)
    uncorrected = set()
    with listening(lambda _: None):  # a file that is used is read again
        for path in files:
            name = path.stem if path.name in listed else Path(path.stem).stem  # talk.en.srt
            is_ours = path.name in listed or f"{name}.json" in listed
            if path.name in written or (
                is_ours and _words(path, scratch) == _own_words(folder, name, written, scratch)
            ):
                uncorrected.add(path)
    return uncorrected


def read_transcribed(paths: Sequence[Path], listing: Listing) -> None:
    """List files or folders of audio, with whatever transcripts lie among them."""
    names = gathered(paths, also_used=READERS)
    finder, kinds = _Finder(names), list(READERS)
    near = [
        neighbour
        for path in paths
        for neighbour in (files_in(path) if path.is_dir() else sorted(path.parent.iterdir()))
    ]
    near = sorted(
        (neighbour for neighbour in near if neighbour.suffix.lower() in kinds),
        key=lambda neighbour: kinds.index(neighbour.suffix.lower()),
    )
    folders = {neighbour.parent for neighbour in near}
    ours = {
        path for folder in folders for path in uncorrected_in(folder, (p for p in near if p.parent == folder), listing)
    }
    if ours:
        listing.warnings.append(
            f"{counted(ours, 'transcript')} of asrlab's own, unchanged, will not serve as a reference."
        )
    in_folders = all(path.is_dir() for path in paths)
    covers_several = (".stm", ".mlf", ".ctm") if in_folders else ()
    matched = [
        neighbour
        for neighbour in near
        if neighbour not in ours and (finder.beside(neighbour) or neighbour.suffix.lower() in covers_several)
    ]
    if in_folders and (strays := sorted(set(near) - ours - set(matched))):
        listing.warnings.append(f"these files are named for no recording: {some(list(map(str, strays)))}.")
    covered = _add_transcripts(matched, names, listing)
    add_untranscribed({file: name for file, name in names.items() if file not in covered}, listing)


def read_transcripts(paths: Sequence[Path], listing: Listing) -> None:
    """List the utterances of transcripts.

    The recordings lie in `corpus.audio`, in or below the transcripts' folder, or in a folder beside it.
    """
    folder = paths[0].absolute().parent
    places = [Path(listing.options.audio)] if listing.options.audio else [folder]
    files = list(filter(is_recording, files_in(places[0])))
    if not files and not listing.options.audio:
        beside = (folder.parent / name for name in ("sph", "wav", "wavs", "audio", "flac"))
        files = [file for place in beside if place.is_dir() for file in files_in(place) if is_recording(file)]
    _add_transcripts([path.absolute() if path.parent == Path() else path for path in paths], names_of(files), listing)
