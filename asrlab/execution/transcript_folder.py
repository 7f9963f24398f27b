"""The output folder of `transcribe` and `align`, which also holds earlier transcripts and the user's corrections."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.errors import raise_all
from asrlab.corpus.layouts.corrected import RECORDINGS, SOURCES
from asrlab.corpus.layouts.transcribed import TRANSCRIPTS
from asrlab.corpus.model import Corpus
from asrlab.execution.inputs import INPUTS_FILE
from asrlab.pipeline.evaluate.transcripts import SUFFIXES, file_stem
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder, denied_rights


class TranscriptFolder:
    """Takes each recording's transcripts, unless that would harm a file. One that cannot be taken costs no other."""

    def __init__(self, folder: Path, corpus: Corpus, suffixes: Sequence[str]) -> None:
        self._folder = folder
        self._owned = OwnedFolder(folder, TRANSCRIPTS)
        self._suffixes = suffixes
        self._hashes: dict[str, str] = {}
        self._sources: dict[str, str] = {}
        for utterance in corpus.listed:
            audio, name = utterance.audio, file_stem(utterance)
            is_stored = audio and not audio.is_command
            self._hashes[name] = file_hash(Path(audio.source)) if audio and is_stored else digest(utterance.id)
            if audio and audio.is_file:
                self._sources[name] = audio.source
        self._denied = denied_rights(map(Path, self._sources.values()))
        self.corrected: list[str] = []  # the edited files, whose recordings keep all their transcripts
        self.refusals: dict[str, str] = {}  # why a recording's transcripts cannot be written, by its name

    @property
    def paths(self) -> list[Path]:
        """The files that it would replace."""
        return [
            self._folder / f"{name}{suffix}" for name in self._free(list(self._hashes)) for suffix in self._suffixes
        ]

    def _recorded_by_release_2(self) -> Sequence[str]:
        """Return the hashes of the recordings that release 0.2 listed only in its result folder."""
        inputs = self._folder / "result" / INPUTS_FILE
        return (
            list(json.loads(inputs.read_bytes())["files"].get("corpus.audio", {}).values()) if inputs.is_file() else []
        )

    def _free(self, names: Sequence[str]) -> list[str]:
        """Return the recordings whose transcripts may be written, and note what stands in the way of the others."""
        listed, earlier = self._owned.listed(), OwnedFolder(self._folder, RECORDINGS).listed()
        taken = set(self._owned.taken(name + suffix for name in names for suffix in self._suffixes))
        unlisted = self._recorded_by_release_2() if listed and not earlier else ()
        free = []
        for name in names:
            exists = any(name + suffix in listed and (self._folder / (name + suffix)).exists() for suffix in SUFFIXES)
            in_the_way = [name + suffix for suffix in self._suffixes if name + suffix in taken]
            if exists and self._hashes[name] not in earlier.get(name, unlisted)[-1 if name in earlier else 0 :]:
                self.refusals[name] = (
                    f"-o: {self._folder} holds the transcripts of other recordings named {name}. Choose another "
                    "folder, or give both recordings in one command, which adds their folders to the names."
                )
            elif foreign := [file for file in in_the_way if file not in listed]:
                self.refusals[name] = (
                    f"-o: {self._folder} holds {foreign[0]}, which asrlab would overwrite but did not write. "
                    "Move that away, or choose another folder."
                )
            elif in_the_way:
                self.corrected += [file for file in in_the_way if file not in self.corrected]
            else:
                free.append(name)
        return free

    def require_some_room(self) -> None:
        """Refuse to start if no transcript at all could be written."""
        if not self._free(list(self._hashes)):
            raise_all(list(self.refusals.values()), 10)
            self._owned.require_free(self.corrected, "-o")

    def deliver(self, source: Path, names: Sequence[str]) -> None:
        with self._owned.locked():
            free = self._free(names)
            OwnedFolder(self._folder, RECORDINGS).record((name, self._hashes[name]) for name in free)
            OwnedFolder(self._folder, SOURCES).record(
                (name, self._sources[name]) for name in free if name in self._sources
            )
            files = {name + suffix: source / (name + suffix) for name in free for suffix in self._suffixes}
            self._owned.publish(files, "-o", adds=True, denied=self._denied)
