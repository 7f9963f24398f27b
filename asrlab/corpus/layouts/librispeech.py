"""LibriSpeech folders: READER/CHAPTER/READER-CHAPTER.trans.txt beside the audio files."""

from __future__ import annotations

from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.corpus.model import Listing, Utterance
from asrlab.transcripts.keyed import read_table


def transcript_files(folder: Path) -> list[Path]:
    candidates = (path for depth in range(5) for path in folder.glob("*/" * depth + "*.trans.txt"))
    return sorted(path for path in candidates if not path.name.startswith("."))


def read_librispeech(folder: Path, listing: Listing) -> None:
    for path in transcript_files(folder):
        listing.lists.append(path)
        table = read_table(path, listing.problems, listing.options.encoding)
        files = {file.stem: file for file in sorted(path.parent.glob("[!.]*")) if file.suffix in (".flac", ".wav")}
        for key in sorted(files.keys() - table.keys()):
            if not key.startswith(path.name.removesuffix(".trans.txt") + "-"):
                continue
            if listing.options.missing == "skip":
                listing.unusable(f"{files[key]}: has no line in {path.name}.")
            else:
                audio = listing.audio(files[key].name, path.parent)
                listing.add(Utterance(key, key.split("-")[0], audio, origin=str(files[key])), None)
        for key, entry in table.items():
            try:
                audio = listing.audio(files[key].name if key in files else f"{key}.flac", path.parent)
            except InputError as error:
                listing.unusable(f"{entry.origin}: {error}")
                continue
            listing.add(Utterance(key, key.split("-")[0], audio, origin=entry.origin), entry.value)
