"""Open a corpus of any layout, and check all of it before any work starts."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.audio.headers import TRUNCATED
from asrlab.audio.read import Recording, require_channel
from asrlab.audio.source import Audio
from asrlab.core.errors import InputError, raise_all, require
from asrlab.core.warnings import Note, counted, listening, some
from asrlab.corpus.layouts.detect import read_layout
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.layouts.recordings import read_recordings
from asrlab.corpus.layouts.transcribed import read_pair
from asrlab.corpus.model import Corpus, Listing, ReadOptions, Utterance
from asrlab.text.normalise import fold

# As in Kaldi's extract-segments: rounded end times may pass the end of the recording by a little.
_OVERSHOOT_SECONDS = 0.5
_FRAME_SECONDS = 0.025
_ROUNDING_SECONDS = 0.1
_MOST_PROBLEMS = 20


def _with_channel(key: str, audio: Audio, recording: Recording, listing: Listing) -> Audio:
    if recording.channels == 1 and audio.channel not in (0, listing.options.channel):
        listing.count("named a second channel of a recording that has one, and got that one", key)
        return replace(audio, channel=None)
    require_channel(audio, recording)
    if audio.channel is None and recording.comparison.differ:
        listing.count("had channels that differ, which are mixed (corpus.channel picks one)", key)
    if listing.options.channel not in (None, audio.channel):
        listing.count("named a channel, which comes before corpus.channel", key)
    return replace(audio, polarity=tuple(recording.comparison.polarity)) if audio.channel is None else audio


def _seconds(utterance: Utterance, audio: Audio, length: float, listing: Listing) -> float:
    end = length if audio.end is None else audio.end
    if end > length + _OVERSHOOT_SECONDS or 0 < audio.start >= length:
        raise InputError(
            f"the segment runs from {audio.start:g} to {end:g} s, "
            f"but {os.path.basename(audio.source)} ends at {length:.2f} s. Mend the times."
        )
    if end > length + _ROUNDING_SECONDS:
        listing.count("ran past the end of the recording, and will be cut there", utterance.id)
    if utterance.seconds and abs(utterance.seconds - (end - audio.start)) > _ROUNDING_SECONDS:
        listing.count("had a duration that the file or times contradict, and it is not used", utterance.id)
    return min(end, length) - audio.start


def _measure(utterance: Utterance, listing: Listing) -> Utterance:
    audio, options = utterance.audio, listing.options
    if audio is None and utterance.features is None:
        return utterance
    if audio is None:
        seconds = len(read_matrix(utterance.features or "")) / 100
    else:
        audio = listing.kept(audio)
        recording = listing.recording(audio)
        reaches_end = audio.end is None or audio.end > recording.seconds
        if TRUNCATED in recording.faults and reaches_end and listing.references.get(utterance.id):
            raise InputError(f"{audio.source} {TRUNCATED}, so some of its transcript's speech is lost. Copy it again.")
        seconds = _seconds(utterance, audio, recording.seconds, listing)
        if recording.other_tracks:
            listing.count("came from a file with several sound tracks, of which the default one is used", utterance.id)
        audio = _with_channel(utterance.id, audio, recording, listing)
        utterance = replace(utterance, audio=audio, rate=recording.rate, program=recording.program)
    if seconds > options.max_seconds and (audio is None or options.cut == "never") and options.needs_audio:
        raise InputError(
            f'"{utterance.id}" lasts {seconds:.0f} s, and the limit is {options.max_seconds:g} s. '
            "Cut it with a segments file or start and end columns, or raise corpus.max_seconds."
        )
    return replace(utterance, seconds=seconds)


def _alike_speakers(utterances: list[Utterance]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for speaker, origin in {utterance.speaker: utterance.origin for utterance in utterances}.items():
        if (other := spellings.setdefault(fold(speaker).strip(".,"), speaker)) != speaker:
            yield f'{origin}: "{speaker}" and "{other}" count as two speakers. If they are one, spell them alike.'


def _references(usable: Sequence[Utterance], listing: Listing) -> dict[str, str]:
    references = {entry.id: listing.references[entry.id] for entry in usable if entry.id in listing.references}
    if not any(text.strip() for text in references.values()):
        return {}
    for entry in usable:
        if entry.id not in references:
            listing.count("had no transcript, and will be decoded and learnt from, but not scored", entry.id)
        elif not references[entry.id].strip():
            listing.warnings.append(f'{entry.origin}: "{entry.id}" has no words, so any output is an insertion.')
    return references


def _notes(listing: Listing) -> Iterator[Note]:
    yield from map(Note, listing.warnings)
    if skipped := listing.skipped:
        yield Note(f"skipped {counted(skipped, 'utterance')}. The first: {skipped[0]}", tuple(skipped))
    for what, keys in listing.counted.items():
        yield Note(f"{counted(keys, 'utterance')} {what}: {some(keys)}.", tuple(keys))


def _groups(name: str, usable: Sequence[Utterance], listing: Listing) -> dict[str, dict[str, str]]:
    known = {"speaker": {utterance.id: utterance.speaker for utterance in usable}, **listing.groups}
    for column in listing.options.group_by:
        require(
            column in known,
            f'corpus.group_by: {name} has no column "{column}". Add it to the manifest, '
            f"or add spk2{column} or utt2{column} to a Kaldi folder.",
        )
    return {column: known[column] for column in listing.options.group_by}


def _checked(name: str, fill: Callable[[Listing], None], options: ReadOptions) -> Corpus:
    listing = Listing(options)
    guesses: list[Note] = []
    with listening(guesses.append):
        fill(listing)
    origins: dict[str, str] = {}
    usable = []
    for listed in listing.utterances:
        if listed.id in origins:
            listing.problems.append(
                f'{listed.origin}: "{listed.id}" is already used at {origins[listed.id]}. Remove or rename one.'
            )
            continue
        origins[listed.id] = listed.origin
        try:
            utterance = _measure(listed, listing)
        except InputError as error:
            listing.unusable(f"{listed.origin}: {error}")
            continue
        if utterance.seconds < _FRAME_SECONDS and options.needs_audio:
            listing.warnings.append(f'{listed.origin}: "{listed.id}" is shorter than a frame, so it gives no words.')
        usable.append(utterance)
    raise_all(listing.problems, _MOST_PROBLEMS)
    if not usable:
        raise_all(listing.skipped, _MOST_PROBLEMS)
        raise InputError(f"{name}: holds no usable utterance. Add some.")
    listing.warnings += _alike_speakers(usable)
    usable.sort(key=lambda utterance: utterance.id)
    references = _references(usable, listing)
    notes, lists = (*guesses, *_notes(listing)), tuple(dict.fromkeys(listing.lists))
    return Corpus(
        tuple(usable), references, notes, lists, tuple(listing.skipped), groups=_groups(name, usable, listing)
    )


def read_corpus(path: Path | str, options: ReadOptions | None = None) -> Corpus:
    """Read any layout that docs/corpus.md lists. One `InputError` lists all its problems."""
    return _checked(str(path), lambda listing: read_layout(Path(path), listing), options or ReadOptions())


def read_with_transcript(recording: Path, transcript: Path, options: ReadOptions) -> Corpus:
    """Read one recording as one utterance, with all the words of a transcript of any name."""
    return _checked(str(recording), lambda listing: read_pair(recording, transcript, listing), options)


def read_untranscribed(paths: Sequence[Path], options: ReadOptions) -> Corpus:
    """Read audio files and folders of them, whatever lies beside them."""
    return _checked(some(list(map(str, paths))), lambda listing: read_recordings(paths, listing), options)
