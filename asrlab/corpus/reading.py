"""Open a corpus of any layout, and check all of it before any work starts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrlab.corpus.audio import recording_seconds
from asrlab.corpus.kaldi_archive import read_matrix
from asrlab.corpus.kaldi_dir import read_kaldi_dir
from asrlab.corpus.librispeech import read_librispeech, transcript_files
from asrlab.corpus.manifest import read_manifest
from asrlab.corpus.model import Corpus, Listing, ReadOptions, Utterance
from asrlab.corpus.normalise import fold
from asrlab.errors import InputError, raise_all

# As in Kaldi's extract-segments: rounded end times may pass the end of the recording by a little.
_OVERSHOOT_SECONDS = 0.5
_FRAME_SECONDS = 0.025


def _list(path: Path, listing: Listing) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    manifests = sorted(file for suffix in ("csv", "tsv", "jsonl") for file in path.glob(f"manifest.{suffix}"))
    if not path.is_dir():
        read_manifest(path, listing)
    elif (path / "wav.scp").exists() or (path / "feats.scp").exists():
        read_kaldi_dir(path, listing)
    elif len(manifests) == 1:
        read_manifest(manifests[0], listing)
    elif transcript_files(path):
        read_librispeech(path, listing)
    else:
        raise InputError(
            f"{path}: not a corpus. Give a Kaldi data directory (wav.scp and text), "
            "a LibriSpeech folder (*.trans.txt) or a manifest file (columns audio and text)."
        )


def _measure(utterance: Utterance, lengths: dict[str, float], limit: float) -> Utterance:
    audio = utterance.audio
    if audio is None:
        seconds = len(read_matrix(utterance.features or "")) / 100
    else:
        if audio.source not in lengths:
            lengths[audio.source] = recording_seconds(audio)
        length = lengths[audio.source]
        end = length if audio.end is None else audio.end
        if end > length + _OVERSHOOT_SECONDS or 0 < audio.start >= length:
            raise InputError(
                f"the segment runs from {audio.start:g} to {end:g} s, "
                f"but {os.path.basename(audio.source)} ends at {length:.2f} s. Mend the times."
            )
        seconds = min(end, length) - audio.start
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


def read_corpus(path: Path | str, options: ReadOptions | None = None) -> Corpus:
    """Read a Kaldi data directory, a LibriSpeech folder or a manifest. One `InputError` lists all its problems."""
    listing = Listing(options or ReadOptions())
    _list(Path(path), listing)
    origins: dict[str, str] = {}
    lengths: dict[str, float] = {}
    usable = []
    for listed in listing.utterances:
        if listed.id in origins:
            listing.problems.append(
                f'{listed.origin}: "{listed.id}" is already used at {origins[listed.id]}. Remove or rename one.'
            )
            continue
        origins[listed.id] = listed.origin
        try:
            utterance = _measure(listed, lengths, listing.options.max_seconds)
        except InputError as error:
            listing.unusable(f"{listed.origin}: {error}")
            continue
        if utterance.seconds < _FRAME_SECONDS:
            listing.warnings.append(f'{listed.origin}: "{listed.id}" is shorter than a frame and counts as deletions.')
        if not listing.references[listed.id].strip():
            listing.warnings.append(f'{listed.origin}: "{listed.id}" has no words, so any output is an insertion.')
        usable.append(utterance)
    raise_all(listing.problems)
    if not usable:
        raise InputError(f"{path}: holds no usable utterance. Add some.")
    listing.warnings += _alike_speakers(usable)
    usable.sort(key=lambda utterance: utterance.id)
    return Corpus(tuple(usable), {u.id: listing.references[u.id] for u in usable}, tuple(listing.warnings))
