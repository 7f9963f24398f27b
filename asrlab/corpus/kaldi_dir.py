"""Kaldi data directories: text, wav.scp, and optionally utt2spk or spk2utt, segments and feats.scp."""

from __future__ import annotations

import math
import re
from pathlib import Path

from asrlab.corpus.audio import Audio
from asrlab.corpus.model import Listing, Utterance, locate
from asrlab.corpus.transcripts import Entry, read_table
from asrlab.errors import InputError


def _audio(entry: Entry, folder: Path, listing: Listing, start: float, end: float | None) -> Audio:
    if not entry.value.endswith("|"):
        return listing.audio(entry.value, folder, start, end)
    return Audio(entry.value[:-1].strip(), start, end, listing.options.channel, is_command=True)


def _segment(value: str) -> tuple[str, float, float | None]:
    try:
        recording, first, last = value.split()
        start, end = float(first), float(last)
    except ValueError:
        raise InputError("expected: utterance recording start end. Mend the line.") from None
    if not (0 <= start < math.inf and (end == -1 or start < end < math.inf)):
        raise InputError(f"the segment runs from {first} to {last}. It must end after it starts.")
    return recording, start, None if end == -1 else end


def _features(value: str, folder: Path) -> str:
    parts = re.fullmatch(r"(.+?)(:\d+)?(\[[\d:,]*\])?", value)
    if parts is None or value.endswith("|"):
        raise InputError("expected an archive and an offset, as in raw_mfcc.1.ark:17. Copy the features to one.")
    return f"{locate(parts[1], folder)}{parts[2] or ''}{parts[3] or ''}"


def read_kaldi_dir(folder: Path, listing: Listing) -> None:
    def table(name: str) -> dict[str, Entry]:
        path = folder / name
        return read_table(path, listing.problems, listing.options.encoding) if path.exists() else {}

    if not (folder / "text").exists():
        raise InputError(f"{folder}: has no file named text. Add it, with an utterance id and its words on each line.")
    texts, recordings, segments, features = map(table, ("text", "wav.scp", "segments", "feats.scp"))
    speakers = table("utt2spk") or {
        key: Entry(speaker, entry.origin) for speaker, entry in table("spk2utt").items() for key in entry.value.split()
    }
    if not speakers:
        listing.warnings.append(f"{folder}: has no utt2spk, so all utterances count as one speaker's.")
    commands = [entry for entry in recordings.values() if entry.value.endswith("|")]
    if commands and not listing.options.allow_commands:
        if not features:
            listing.problems.append(
                f"{commands[0].origin}: holds a command. If you trust the file, "
                "pass corpus.allow_commands=true to a recipe or --allow-commands to corpus check."
            )
            return
        recordings = {}
    name, sources = ("feats.scp", features) if features and not recordings else ("wav.scp", recordings)
    if segments and recordings:
        name, sources = "segments", segments

    for key, entry in sources.items():
        if key not in texts:
            listing.unusable(f'{entry.origin}: utterance "{key}" has no entry in text. Add it.')
    for key, text in texts.items():
        lacking = name if key not in sources else "utt2spk" if speakers and key not in speakers else None
        if lacking:
            listing.unusable(f'{text.origin}: utterance "{key}" has no entry in {lacking}. Add it.')
            continue
        origin, audio, matrix = sources[key].origin, None, None
        try:
            speaker = speakers[key].value if speakers else "speaker"
            if len(speaker.split()) != 1:
                origin = speakers[key].origin
                raise InputError("expected: utterance speaker. Mend the line.")
            if features:
                origin = features.get(key, text).origin
                if key not in features:
                    raise InputError(f'utterance "{key}" has no entry in feats.scp. Add it.')
                matrix = _features(features[key].value, folder)
            if recordings:
                origin = sources[key].origin
                recording, start, end = _segment(segments[key].value) if segments else (key, 0.0, None)
                if recording not in recordings:
                    raise InputError(f'recording "{recording}" has no entry in wav.scp. Add it.')
                audio = _audio(recordings[recording], folder, listing, start, end)
        except InputError as error:
            if matrix is None:
                listing.unusable(f"{origin}: {error}")
                continue
        listing.utterances.append(Utterance(key, speaker, audio, features=matrix, origin=origin))
        listing.references[key] = text.value
