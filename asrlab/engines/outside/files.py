"""decoder=files: hypotheses that another toolkit has written already."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.lists.engine import ListEngine
from asrlab.asr.lists.model import Clip
from asrlab.asr.lists.sentences import NBest
from asrlab.asr.model import Model
from asrlab.core.errors import require
from asrlab.core.warnings import some
from asrlab.engines.outside.list_files import Lists, files_of, merged, read_lists
from asrlab.workspace.hashing import FILE, digest

_VERSION = 1  # of the readers, for the cache


@functools.lru_cache(maxsize=1)
def _read(paths: tuple[str, ...], acoustic_scale: float, _contents: str) -> Lists:
    return merged((Path(path), read_lists(Path(path), acoustic_scale)) for path in paths)


@dataclass(frozen=True)
class HypothesisFiles(ListEngine):
    path: list[str] = field(default_factory=list, metadata=FILE)
    acoustic_scale: float = 0.1

    needs_audio: ClassVar[bool] = False
    batch_seconds: ClassVar[float] = 1000  # utterances, as each counts as a second

    @functools.cached_property
    def _files(self) -> list[Path]:
        require(self.path, "decoder.path is not set. Give the file or the folder that the recogniser wrote.")
        return [file for path in self.path for file in files_of(Path(path))]

    def files(self, model: Model) -> list[Path]:
        return self._files

    def version(self) -> str:
        return f"files {_VERSION}, {digest([file.name for file in self._files])}"  # a name may be an id

    @functools.cached_property
    def _lists(self) -> Lists:
        return _read(tuple(self.path), self.acoustic_scale, digest(self.version(), self._files))

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        super().check(model, graph, tuples)
        require(self._lists, f"decoder.path: {some(self.path)} holds no hypotheses. Check the path.")

    def lists(self, clips: Sequence[Clip]) -> list[NBest | Hypothesis]:
        lists = self._lists
        lacking = Hypothesis(failure=f'decoder.path has no hypothesis for it. Its ids are like "{next(iter(lists))}".')
        return [lists.get(clip.id, lists.get(clip.recording or "", lacking)) for clip in clips]
