"""Audio files as utterances: their names, speakers and channels."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.audio.read import holds_sound
from asrlab.audio.source import Audio
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import counted, note, printable, some
from asrlab.corpus.model import Listing, Track, Utterance

_AUDIO = (
    "wav flac sph mp3 ogg oga opus aif aiff au caf w64 m4a aac wma amr mka mp4 m4v mov mkv webm avi mpg mpeg wmv 3gp"
)
_LONGEST_CLIP_SECONDS = 60


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "__MACOSX"))


def files_in(folder: Path) -> list[Path]:
    """List the files at any depth, leaving out hidden folders and asrlab's own. Each linked folder is entered once."""
    files, entered, waiting = [], set[Path](), [folder]
    while waiting:
        waiting.sort(key=Path.is_symlink)  # so a folder is known by its real name, where it has one here
        place = waiting.pop(0)
        if place.resolve() in entered:
            continue
        entered.add(place.resolve())
        entries = sorted(place.iterdir())
        if place == folder or not {"workspace.json", "result.json"} & {entry.name for entry in entries}:
            waiting += [entry for entry in entries if os.path.isdir(entry) and not _is_hidden(entry)]
            files += [entry for entry in entries if not os.path.isdir(entry)]
    return sorted(file for file in files if not _is_hidden(file) or (file.name[:2] != "._" and _has_sound(file)))


def has_audio_suffix(path: Path) -> bool:
    return path.suffix[1:].lower() in _AUDIO.split()


def _has_sound(path: Path) -> bool:
    return os.path.isfile(path) and holds_sound(path)


def is_recording(path: Path) -> bool:
    """Return whether a file holds sound.

    One that only its suffix calls audio counts too, so that its fault is reported.
    """
    return has_audio_suffix(path) or _has_sound(path)


def names_of(files: Sequence[Path]) -> dict[Path, str]:
    """Return a file's name without its suffix. Where that is not unique, with its folders, and then with its suffix."""
    top = os.path.commonpath([file.absolute().parent for file in files]) if files else ""
    names = {file: file.stem for file in files}
    for with_suffix in (False, True):
        uses = Counter("_".join(name.lower().split()) for name in names.values())
        for file, name in names.items():
            if uses["_".join(name.lower().split())] > 1:
                longer = file.absolute().relative_to(top)
                names[file] = "-".join((longer if with_suffix else longer.with_suffix("")).parts)
    return {file: printable(name) for file, name in names.items()}


def speaker_of(file: Path, name: str, is_long: bool, listing: Listing) -> str:
    """Return the speaker of a file for which none is named.

    Clips are too short to adapt on, so they share their folder's.
    """
    rule = listing.options.speaker_by
    if rule == "one":
        return "speaker"
    if rule == "file" or (rule == "auto" and is_long):
        return name
    if rule == "auto":
        listing.count("will count as a clip of the folder's one speaker (corpus.speaker_by)", name)
    return printable(file.absolute().parent.name) or "speaker"


def add_whole(file: Path, name: str, text: str | None, origin: str, listing: Listing) -> None:
    audio, options = Audio(str(file.resolve()), channel=listing.options.channel), listing.options
    recording, key = listing.recording(audio), "_".join(name.split())
    speaker = "_".join(speaker_of(file, key, recording.seconds > _LONGEST_CLIP_SECONDS, listing).split())
    channels = range(recording.channels) if options.channels == "split" else recording.comparison.voices
    if options.channels == "mix" or len(channels) < 2 or options.channel is not None or text is not None:
        listing.add(
            Utterance(key, speaker, audio, origin=origin, track=Track(name, str((audio.channel or 0) + 1))), text
        )
        return
    listing.count("had channels that are recognised apart (corpus.channels=mix mixes them)", key)
    for number in (channel + 1 for channel in channels):
        channel_speaker = speaker if options.speaker_by == "one" else f"{speaker}-{number}"
        leaks = recording.comparison.crosstalk[number - 1] if options.channels == "auto" else ()
        side = replace(audio, channel=number - 1, crosstalk=tuple(leaks) if any(leaks) else ())
        listing.add(
            Utterance(f"{key}-{number}", channel_speaker, side, origin=origin, track=Track(name, str(number))), None
        )


def add_untranscribed(names: Mapping[Path, str], listing: Listing) -> None:
    for file, name in names.items():
        try:
            add_whole(file, name, None, str(file), listing)
        except InputError as error:
            listing.unusable(str(error))


def gathered(paths: Sequence[Path], also_used: Collection[str] = ()) -> dict[Path, str]:
    """Return the recordings with their names, and warn of all other files but those with an `also_used` suffix."""
    recordings, others = list[Path](), list[str]()
    for path in paths:
        require(path.exists(), f"{path}: no such file or folder. Check the path.")
        if not path.is_dir():
            recordings.append(path)
            continue
        files = {file: is_recording(file) for file in files_in(path)}
        require(any(files.values()), f"{path}: holds no audio or video file. Check the path.")
        recordings += [file for file, is_audio in files.items() if is_audio]
        others += [str(file) for file, is_audio in files.items() if not (is_audio or file.suffix.lower() in also_used)]
    by_target: dict[str, Path] = {}
    for file in sorted(recordings, key=Path.is_symlink):
        by_target.setdefault(os.path.realpath(file), file)
    kept = {file.absolute() for file in by_target.values()}
    if links := [str(file) for file in recordings if file.absolute() not in kept]:
        note(f"left out {counted(links, 'link')} to recordings that are used already: {some(links)}.", links)
    if others:
        note(f"left out {counted(others, 'file')} with no sound: {some(others)}.", others)
    return names_of(list(by_target.values()))


def read_recordings(paths: Sequence[Path], listing: Listing) -> None:
    add_untranscribed(gathered(paths), listing)
