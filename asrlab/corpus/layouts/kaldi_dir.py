"""Kaldi data directories."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from asrlab.audio.source import Audio
from asrlab.core.errors import InputError
from asrlab.core.warnings import some
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.model import Listing, Track, Utterance, locate
from asrlab.transcripts.keyed import Entry, read_table, read_transcripts

_TABLES = ("text", "wav.scp", "segments", "feats.scp", "utt2spk", "spk2utt", "cmvn.scp", "reco2file_and_channel")
# Files with which Kaldi's scripts would give other features or scores.
_NOT_APPLIED = re.compile(r".*2warp|.*\.scp|stm|glm|frame_shift|trans\..*|cmvn\.ark")
_ARCHIVED = re.compile(r"(.+):(\d{1,15})")
_SIDES = {"A": 0, "B": 1, "1": 0, "2": 1}


def _audio(entry: Entry, folder: Path, listing: Listing, segment: _Segment) -> Audio:
    if not entry.value.endswith("|"):
        name, offset = archived.groups() if (archived := _ARCHIVED.fullmatch(entry.value)) else (entry.value, None)
        audio = listing.audio(name, folder, segment.start, segment.end, segment.channel)
        return replace(audio, offset=None if offset is None else int(offset))
    channel = listing.options.channel if segment.channel is None else segment.channel
    return Audio(entry.value[:-1].strip(), segment.start, segment.end, channel, is_command=True)


class _Segment(NamedTuple):
    recording: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def _segment(value: str) -> _Segment:
    try:
        recording, first, last, *rest = value.split()
        start, end = float(first), float(last)
        (channel,) = map(int, rest) if rest else (None,)
    except ValueError:
        raise InputError("expected: utterance recording start end, and perhaps a channel. Mend the line.") from None
    if not (0 <= start < math.inf and (end == -1 or start < end < math.inf)):
        raise InputError(f"the segment runs from {first} to {last}. It must end after it starts.")
    return _Segment(recording, start, None if end == -1 else end, None if channel == -1 else channel)


def _cmvn_entries(table: dict[str, Entry], folder: Path, listing: Listing) -> dict[str, str]:
    """Return those that can be read. The paths are often another machine's."""
    entries = {}
    for key, entry in table.items():
        with contextlib.suppress(InputError):
            usable = _features(entry.value, folder)
            if len(read_matrix(usable)) == 2:
                entries[key] = usable
    if lacking := [key for key in table if key not in entries]:
        listing.warnings.append(
            f"{folder / 'cmvn.scp'}: the statistics of {some(lacking)} cannot be read, and are computed anew."
        )
    return entries


def _features(value: str, folder: Path) -> str:
    parts = re.fullmatch(r"(.+?)(:\d+)?(\[[\d:,]*\])?", value)
    if parts is None or value.endswith("|"):
        raise InputError("expected an archive and an offset, as in raw_mfcc.1.ark:17. Copy the features to one.")
    return f"{locate(parts[1], folder)}{parts[2] or ''}{parts[3] or ''}"


def _is_there(features: str, folder: Path) -> bool:
    try:
        return bool(_features(features, folder))
    except InputError:
        return False


def _read_groups(folder: Path, speakers: Mapping[str, Entry], listing: Listing) -> None:
    """Read the files that serve as columns, such as utt2accent or spk2gender."""
    for column in listing.options.group_by:
        if path := next(filter(Path.is_file, (folder / f"utt2{column}", folder / f"spk2{column}")), None):
            listing.lists.append(path)
            values = {key: e.value for key, e in read_table(path, listing.problems, listing.options.encoding).items()}
            by_speaker = {key: values.get(speaker.value, "") for key, speaker in speakers.items()}
            listing.groups[column] = by_speaker if path.name.startswith("spk2") else values


def read_kaldi_text(path: Path, listing: Listing) -> None:
    """Read the references of a Kaldi or sclite file, and any `utt2spk` beside it. There is no audio."""
    owners, encoding = path.with_name("utt2spk"), listing.options.encoding
    speakers = read_table(owners, listing.problems, encoding) if owners.exists() else {}
    listing.lists += [path, owners] if speakers else [path]
    if not speakers:
        listing.warnings.append(f"{path}: has no utt2spk beside it, so all utterances count as one speaker's.")
    _read_groups(path.parent, speakers, listing)
    for key, text in read_transcripts(path, encoding).items():
        if speakers and key not in speakers:
            listing.unusable(f'{text.origin}: utterance "{key}" has no entry in utt2spk. Add it.')
        else:
            listing.add(
                Utterance(key, speakers[key].value if speakers else "speaker", None, origin=text.origin), text.value
            )


def read_kaldi_dir(folder: Path, listing: Listing) -> None:
    def table(name: str) -> dict[str, Entry]:
        path = folder / name
        return read_table(path, listing.problems, listing.options.encoding) if path.exists() else {}

    texts, recordings, segments, features = map(table, ("text", "wav.scp", "segments", "feats.scp"))
    speakers = table("utt2spk") or {
        key: Entry(speaker, entry.origin) for speaker, entry in table("spk2utt").items() for key in entry.value.split()
    }
    cmvn, sides = _cmvn_entries(table("cmvn.scp"), folder, listing), table("reco2file_and_channel")
    listing.lists += [folder / name for name in _TABLES if (folder / name).exists()]
    _read_groups(folder, speakers, listing)
    others = [path.name for path in sorted(folder.iterdir()) if path.name not in _TABLES]
    if ignored := list(filter(_NOT_APPLIED.fullmatch, others)):
        listing.warnings.append(
            f"{folder}: these files are not applied, so the figures may differ from Kaldi's: {some(ignored, 20)}."
        )
    if features and recordings and not any(_is_there(entry.value, folder) for entry in features.values()):
        listing.warnings.append(f"{folder / 'feats.scp'}: its archives are missing, so wav.scp is used.")
        features, cmvn = {}, {}
    if not speakers:
        listing.warnings.append(f"{folder}: has no utt2spk, so all utterances count as one speaker's.")
    commands = [entry for entry in recordings.values() if entry.value.endswith("|")]
    if commands and not listing.options.allow_commands:
        if not features:
            listing.problems.append(
                f"{commands[0].origin}: holds a command. If you trust the file, "
                "pass corpus.allow_commands=true to a recipe or --allow-commands to another command."
            )
            return
        recordings = {}
    name, sources = ("feats.scp", features) if features and not recordings else ("wav.scp", recordings)
    if segments and recordings:
        name, sources = "segments", segments

    if texts and listing.options.missing == "skip":
        for key in [key for key in sources if key not in texts]:
            listing.unusable(f'{sources.pop(key).origin}: utterance "{key}" has no entry in text.')
    for key, text in (sources | texts).items():
        lacking = name if key not in sources else "utt2spk" if speakers and key not in speakers else None
        if lacking:
            listing.unusable(f'{text.origin}: utterance "{key}" has no entry in {lacking}. Add it.')
            continue
        origin, audio, matrix, track = sources[key].origin, None, None, None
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
                segment = _segment(segments[key].value) if segments else _Segment(key)
                if segment.recording not in recordings:
                    raise InputError(f'recording "{segment.recording}" has no entry in wav.scp. Add it.')
                is_piped = recordings[segment.recording].value.endswith("|")  # the command picks the side itself
                if segment.channel is None and segment.recording in sides and not is_piped:
                    segment = segment._replace(channel=_SIDES.get(sides[segment.recording].value[-1:]))
                audio = _audio(recordings[segment.recording], folder, listing, segment)
                side = sides[segment.recording].value.split() if segment.recording in sides else []
                track = Track(*side) if len(side) == 2 else Track(segment.recording)
        except InputError as error:
            if matrix is None:
                listing.unusable(f"{origin}: {error}")
                continue
        statistics = cmvn.get(speaker) or cmvn.get(key)
        utterance = Utterance(key, speaker, audio, features=matrix, origin=origin, cmvn=statistics, track=track)
        listing.add(utterance, text.value if key in texts else None)
