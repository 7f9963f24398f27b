"""Which reader a corpus needs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.core.warnings import some
from asrlab.corpus.layouts import (
    corrected,
    fleurs,
    hugging_face,
    lhotse,
    ljspeech,
    recordings,
    speechbrain,
    transcribed,
)
from asrlab.corpus.layouts.kaldi_dir import read_kaldi_dir, read_kaldi_text
from asrlab.corpus.layouts.librispeech import read_librispeech, transcript_files
from asrlab.corpus.layouts.manifest import read_manifest
from asrlab.corpus.model import Listing
from asrlab.text import spreadsheet
from asrlab.workspace.ledger import OwnedFolder

_TABLES = (".csv", ".tsv", ".jsonl", ".xlsx", ".parquet")


def _read_file(path: Path, listing: Listing) -> None:
    if recordings.is_recording(path):
        transcribed.read_transcribed([path], listing)
        return
    listing.lists.append(path)
    if path.suffix == ".parquet":
        hugging_face.read_parquet([path], listing)
    elif path.suffix.lower() in spreadsheet.SUFFIXES:
        read_manifest(path, listing)
    elif transcribed.is_transcript(path):
        transcribed.read_transcripts([path], listing)
    elif lhotse.is_lhotse(path):
        lhotse.read_lhotse(path, listing)
    elif speechbrain.is_keyed_json(path):
        speechbrain.read_keyed_json(path, listing)
    elif fleurs.is_fleurs(path):
        fleurs.read_fleurs(path, listing)
    elif ljspeech.is_ljspeech(path):
        ljspeech.read_ljspeech(path, listing)
    else:
        read_manifest(path, listing)


def _only(folder: Path, candidates: Sequence[Path]) -> Path:
    if len(candidates) > 1:
        names = some([str(path.relative_to(folder)) for path in candidates], 12)
        raise InputError(f"{folder}: holds several lists of utterances: {names}. Give the one that you want.")
    return candidates[0]


def _lists(folder: Path) -> list[Path]:
    """Return the lists that the layouts put at a known place. The first kind that is there counts."""
    kinds = [
        [f"manifest{suffix}" for suffix in _TABLES],
        [f"metadata{suffix}" for suffix in _TABLES],
        [f"*/metadata{suffix}" for suffix in _TABLES],
        ["*cuts*.json*"],
        ["*supervisions*.json*"],
        ["*recordings*.json*"],
    ]
    if (folder / "clips").is_dir():  # Common Voice
        kinds.append([f"{part}.tsv" for part in ("train", "dev", "test", "validated", "invalidated", "other")])
    matches = (sorted(path for pattern in patterns for path in folder.glob(pattern)) for patterns in kinds)
    return next(filter(None, matches), [])


def read_layout(path: Path, listing: Listing) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    text = path / "text" if path.is_dir() else path
    if not listing.options.needs_audio and text.is_file() and text.suffix in ("", ".txt", ".trn"):
        read_kaldi_text(text, listing)
    elif not path.is_dir():
        _read_file(path, listing)
    elif (path / "wav.scp").exists() or (path / "feats.scp").exists():
        read_kaldi_dir(path, listing)
    elif lists := _lists(path):
        _read_file(_only(path, lists), listing)
    elif transcript_files(path):
        read_librispeech(path, listing)
    elif shards := hugging_face.shards(path):
        listing.lists += shards
        hugging_face.read_parquet(shards, listing)
    elif any(map(recordings.is_recording, recordings.files_in(path))):
        if tables := [child.name for child in sorted(path.glob("[!.]*")) if child.suffix in _TABLES]:
            listing.warnings.append(f"{path}: is read as a folder of audio. To use {some(tables)}, give that file.")
        transcribed.read_transcribed([path], listing)
    elif OwnedFolder(path, corrected.SOURCES).listed():
        corrected.read_corrected(path, listing)
    elif transcripts := list(filter(transcribed.is_transcript, sorted(path.glob("[!.]*")))):
        listing.lists += transcripts
        transcribed.read_transcripts(transcripts, listing)
    else:
        raise InputError(
            f"{path}: not a corpus. Give a folder of audio, a Kaldi data directory (wav.scp), "
            "or a manifest file (columns audio and text)."
        )
