"""A folder that `transcribe` wrote, whose transcripts the user has corrected since."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from asrlab.core.errors import InputError, require
from asrlab.core.warnings import counted, some
from asrlab.corpus.layouts.recordings import files_in, has_audio_suffix
from asrlab.corpus.layouts.transcribed import READERS, add_cue, read_cues, uncorrected_in
from asrlab.corpus.model import Listing
from asrlab.workspace.hashing import file_hash
from asrlab.workspace.ledger import OwnedFolder

SOURCES = "sources"
"""The kind under which a folder's ledger lists the path of the recording behind each name."""
RECORDINGS = "recordings"
"""The kind under which it lists the hash of that recording."""
_LEAST_CUE_SECONDS = 0.2


class _Recordings:
    """Finds the recordings behind a folder of transcripts by their contents, wherever they lie now."""

    def __init__(self, folder: Path, audio: str | None) -> None:
        self.paths = {name: Path(paths[-1]) for name, paths in OwnedFolder(folder, SOURCES).listed().items()}
        self._hashes = {name: hashes[-1] for name, hashes in OwnedFolder(folder, RECORDINGS).listed().items()}
        self._place = Path(audio) if audio else folder.absolute().parent
        self._is_given = audio is not None

    @cached_property
    def _candidates(self) -> list[Path]:
        return [path for path in files_in(self._place) if has_audio_suffix(path)]

    def find(self, name: str) -> Path | None:
        before = self.paths[name]

        def places() -> Iterator[Path]:
            yield before
            yield from (path for path in self._candidates if path.name == before.name)
            yield from self._candidates if self._is_given else ()

        return next((path for path in places() if path.is_file() and self._has_contents(name, path)), None)

    def _has_contents(self, name: str, path: Path) -> bool:
        return file_hash(path) == self._hashes[name] if name in self._hashes else path.name == self.paths[name].name


def read_corrected(folder: Path, listing: Listing) -> None:
    """List the recordings whose transcripts `transcribe` wrote into this folder, and the user has corrected since."""
    recordings, kinds = _Recordings(folder, listing.options.audio), list(READERS)
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() in kinds)
    files.sort(key=lambda path: kinds.index(path.suffix.lower()))
    unchanged, edited = uncorrected_in(folder, files, listing), dict[str, list[Path]]()
    for path in files:
        name = path.stem if path.stem in recordings.paths else Path(path.stem).stem
        if name in recordings.paths and path not in unchanged:
            edited.setdefault(name, []).append(path)
    require(edited, f"{folder}: its transcripts are all asrlab's own, unchanged. Correct some.")
    keys = Counter[str]()
    for name, (path, *others) in sorted(edited.items()):
        if (recording := recordings.find(name)) is None:
            remedy = "Name a folder that holds it in corpus.audio."
            listing.unusable(f"{path}: its recording {recordings.paths[name]} is gone, or has changed. {remedy}")
            continue
        if others:
            listing.warnings.append(f"{path} is used, and not {some([other.name for other in others])}.")
        for cue in read_cues(path, listing):
            if path.suffix.lower() in (".srt", ".vtt") and cue.end is not None:  # their times are not used
                cue = cue._replace(end=max(cue.end, cue.start + _LEAST_CUE_SECONDS))
            try:
                add_cue(recording, name, cue, f"{path}:{cue.line}", listing, keys)
            except InputError as error:
                listing.unusable(f"{path}:{cue.line}: {error}")
    if uncorrected := sorted(recordings.paths.keys() - edited.keys()):
        listing.warnings.append(f"left out {counted(uncorrected, 'unchanged transcript')}: {some(uncorrected)}.")
