"""Audio files as utterances: their names, speakers and channels."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.corpus.audio import Audio
from asrlab.corpus.model import Listing, Track, Utterance
from asrlab.errors import InputError, require

_AUDIO = (
    "wav flac sph mp3 ogg oga opus aif aiff au caf w64 m4a aac wma amr mka mp4 m4v mov mkv webm avi mpg mpeg wmv 3gp"
)
_LONGEST_CLIP_SECONDS = 60


def files_in(folder: Path) -> list[Path]:
    """At any depth, but for hidden files and asrlab's own folders."""
    found = []
    for place, folders, names in os.walk(folder):
        is_ours = Path(place) != folder and {"workspace.json", "result.json"} & set(names)
        folders[:] = [] if is_ours else [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [Path(place, name) for name in names if not (is_ours or name.startswith("."))]
    return sorted(found)


def is_recording(path: Path) -> bool:
    return path.suffix[1:].lower() in _AUDIO.split()


def names_of(files: Sequence[Path]) -> dict[Path, str]:
    """A file's name without its suffix. Where that is not unique, with its folders, and then with its suffix."""
    top = os.path.commonpath([file.absolute().parent for file in files]) if files else ""
    names = {file: file.stem for file in files}
    for with_suffix in (False, True):
        uses = Counter("_".join(name.lower().split()) for name in names.values())
        for file, name in names.items():
            if uses["_".join(name.lower().split())] > 1:
                longer = file.absolute().relative_to(top)
                names[file] = "-".join((longer if with_suffix else longer.with_suffix("")).parts)
    return names


def speaker_of(file: Path, name: str, is_long: bool, listing: Listing) -> str:
    """Where nothing names one. Clips are too short to adapt on, so they share their folder's."""
    rule = listing.options.speaker_by
    if rule == "one":
        return "speaker"
    if rule == "file" or (rule == "auto" and is_long):
        return name
    if rule == "auto":
        listing.count("are clips, and count as spoken by their folder's one speaker (corpus.speaker_by)", name)
    return file.absolute().parent.name or "speaker"


def add_whole(file: Path, name: str, text: str | None, origin: str, listing: Listing) -> None:
    audio, options = Audio(str(file.resolve()), channel=listing.options.channel), listing.options
    recording, key = listing.recording(audio), "_".join(name.split())
    speaker = "_".join(speaker_of(file, key, recording.seconds > _LONGEST_CLIP_SECONDS, listing).split())
    wanted = options.channels == "split" or (options.channels == "auto" and recording.voices_differ)
    if not (wanted and recording.channels > 1 and options.channel is None and text is None):
        listing.add(
            Utterance(key, speaker, audio, origin=origin, track=Track(name, str((audio.channel or 0) + 1))), text
        )
        return
    listing.count("have channels that are recognised apart (corpus.channels=mix mixes them)", key)
    for number in range(1, recording.channels + 1):
        own = speaker if options.speaker_by == "one" else f"{speaker}-{number}"
        side = replace(audio, channel=number - 1)
        listing.add(Utterance(f"{key}-{number}", own, side, origin=origin, track=Track(name, str(number))), None)


def add_untranscribed(names: Mapping[Path, str], listing: Listing) -> None:
    for file, name in names.items():
        try:
            add_whole(file, name, None, str(file), listing)
        except InputError as error:
            listing.unusable(str(error))


def gathered(paths: Sequence[Path]) -> dict[Path, str]:
    """The recordings, with their names. A file that is named is taken whatever its suffix."""
    files: dict[Path, Path] = {}
    for path in paths:
        require(path.exists(), f"{path}: no such file or folder. Check the path.")
        found = list(filter(is_recording, files_in(path))) if path.is_dir() else [path]
        require(found, f"{path}: holds no audio or video file. Check the path.")
        files |= {file.absolute(): file for file in found}
    return names_of(list(files.values()))


def read_recordings(paths: Sequence[Path], listing: Listing) -> None:
    add_untranscribed(gathered(paths), listing)
