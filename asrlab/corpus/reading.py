"""Open a corpus of any layout, and check all of it before any work starts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrlab.corpus.audio import Audio, Recording, inspect_recording, require_channel
from asrlab.corpus.formats.kaldi_dir import read_kaldi_dir
from asrlab.corpus.formats.librispeech import read_librispeech, transcript_files
from asrlab.corpus.formats.manifest import read_manifest
from asrlab.corpus.kaldi_archive import read_matrix
from asrlab.corpus.model import Corpus, Listing, ReadOptions, Utterance
from asrlab.errors import InputError, raise_all
from asrlab.notes import Note, listening, some
from asrlab.text.normalise import fold

# As in Kaldi's extract-segments: rounded end times may pass the end of the recording by a little.
_OVERSHOOT_SECONDS = 0.5
_FRAME_SECONDS = 0.025
_ROUNDING_SECONDS = 0.1
_MOST_PROBLEMS = 20


def _list(path: Path, listing: Listing) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    manifests = sorted(file for suffix in ("csv", "tsv", "jsonl") for file in path.glob(f"manifest.{suffix}"))
    if not path.is_dir():
        listing.lists.append(path)
        read_manifest(path, listing)
    elif (path / "wav.scp").exists() or (path / "feats.scp").exists():
        read_kaldi_dir(path, listing)
    elif len(manifests) == 1:
        listing.lists.append(manifests[0])
        read_manifest(manifests[0], listing)
    elif transcript_files(path):
        read_librispeech(path, listing)
    else:
        raise InputError(
            f"{path}: not a corpus. Give a Kaldi data directory (wav.scp and text), "
            "a LibriSpeech folder (*.trans.txt) or a manifest file (columns audio and text)."
        )


def _with_channel(key: str, audio: Audio, recording: Recording, listing: Listing) -> Audio:
    if recording.channels == 1 and audio.channel not in (0, listing.options.channel):
        listing.count("name a second channel of a recording that has one, and get that one", key)
        return replace(audio, channel=None)
    require_channel(audio, recording)
    if audio.channel is None and recording.channels_differ:
        listing.count("have channels that differ, which are mixed (corpus.channel picks one)", key)
    if listing.options.channel not in (None, audio.channel):
        listing.count("name their own channel, which comes before corpus.channel", key)
    return audio


def _seconds(utterance: Utterance, audio: Audio, length: float, listing: Listing) -> float:
    end = length if audio.end is None else audio.end
    if end > length + _OVERSHOOT_SECONDS or 0 < audio.start >= length:
        raise InputError(
            f"the segment runs from {audio.start:g} to {end:g} s, "
            f"but {os.path.basename(audio.source)} ends at {length:.2f} s. Mend the times."
        )
    if end > length + _ROUNDING_SECONDS:
        listing.count("run past the end of their recording, and are cut there", utterance.id)
    if utterance.seconds and abs(utterance.seconds - (end - audio.start)) > _ROUNDING_SECONDS:
        listing.count("have a duration that their file or times contradict, and it is not used", utterance.id)
    return min(end, length) - audio.start


def _measure(utterance: Utterance, recordings: dict[str, Recording], listing: Listing) -> Utterance:
    audio, limit = utterance.audio, listing.options.max_seconds
    if audio is None:
        seconds = len(read_matrix(utterance.features or "")) / 100
    else:
        if audio.source not in recordings:
            recordings[audio.source] = inspect_recording(audio)
        recording = recordings[audio.source]
        seconds = _seconds(utterance, audio, recording.seconds, listing)
        audio = _with_channel(utterance.id, audio, recording, listing)
        utterance = replace(utterance, audio=audio, rate=recording.rate)
    if seconds > limit:
        raise InputError(
            f'"{utterance.id}" lasts {seconds:.0f} s, and the limit is {limit:g} s. '
            "Cut it with a segments file or start and end columns, or raise corpus.max_seconds."
        )
    return replace(utterance, seconds=seconds)


def _alike_speakers(utterances: list[Utterance]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for speaker, origin in {utterance.speaker: utterance.origin for utterance in utterances}.items():
        if (other := spellings.setdefault(fold(speaker).strip(".,"), speaker)) != speaker:
            yield f'{origin}: "{speaker}" and "{other}" count as two speakers. If they are one, spell them alike.'


def _notes(listing: Listing) -> Iterator[Note]:
    yield from map(Note, listing.warnings)
    if skipped := listing.skipped:
        yield Note(f"{len(skipped):,} utterances are skipped. The first: {skipped[0]}", tuple(skipped))
    for what, keys in listing.counted.items():
        yield Note(f"{len(keys):,} utterances {what}: {some(keys)}.", tuple(keys))


def read_corpus(path: Path | str, options: ReadOptions | None = None) -> Corpus:
    """Read a Kaldi data directory, a LibriSpeech folder or a manifest. One `InputError` lists all its problems."""
    listing = Listing(options or ReadOptions())
    guesses: list[Note] = []
    with listening(guesses.append):
        _list(Path(path), listing)
    origins: dict[str, str] = {}
    recordings: dict[str, Recording] = {}
    usable = []
    for listed in listing.utterances:
        if listed.id in origins:
            listing.problems.append(
                f'{listed.origin}: "{listed.id}" is already used at {origins[listed.id]}. Remove or rename one.'
            )
            continue
        origins[listed.id] = listed.origin
        try:
            utterance = _measure(listed, recordings, listing)
        except InputError as error:
            listing.unusable(f"{listed.origin}: {error}")
            continue
        if utterance.seconds < _FRAME_SECONDS:
            listing.warnings.append(f'{listed.origin}: "{listed.id}" is shorter than a frame and counts as deletions.')
        if not listing.references[listed.id].strip():
            listing.warnings.append(f'{listed.origin}: "{listed.id}" has no words, so any output is an insertion.')
        usable.append(utterance)
    raise_all(listing.problems, _MOST_PROBLEMS)
    if not usable:
        raise InputError(f"{path}: holds no usable utterance. Add some.")
    listing.warnings += _alike_speakers(usable)
    usable.sort(key=lambda utterance: utterance.id)
    references = {utterance.id: listing.references[utterance.id] for utterance in usable}
    return Corpus(tuple(usable), references, (*guesses, *_notes(listing)), tuple(listing.lists))
