"""Where stages work: the cache, the workers, and the folder that gathers the result's files."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from asrlab.core.errors import InputError
from asrlab.core.progress import say
from asrlab.core.warnings import Note, listening, note
from asrlab.workspace.cache import Stage, Workspace, write_json
from asrlab.workspace.hashing import file_hash
from asrlab.workspace.workers import LocalWorkers, Workers

_A = TypeVar("_A")
_B = TypeVar("_B")
Build = Callable[[Path], object]
StartWorkers = Callable[[int, Path, Path, threading.Event], contextlib.AbstractContextManager[Workers]]
_NOTES_FILE, _THE_FILE = "notes.json", "\0"


@dataclass(frozen=True)
class RunContext:
    workspace: Workspace
    workers: Workers
    folder: Path  # its files reach `out` only when the run succeeds
    used_files: dict[str, str] = field(default_factory=dict)  # the hash of each file that was read, by its option
    used_options: set[str] = field(default_factory=set)  # the other options that took effect
    faults: dict[str, str] = field(default_factory=dict)  # by utterance, a crash or a hang that no retry got past
    _announced: set[str] = field(default_factory=set)

    def input_file(self, option: str, path: Path | str) -> Path:
        """Record that an option's file is about to be read. Raises `InputError` if it does not exist."""
        try:
            self.used_files.setdefault(option, file_hash(Path(path)))
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
        return Path(path)

    def file(self, name: str) -> Path:
        """Return where to write a file of the result."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def both(self, first: Callable[[], _A], second: Callable[[], _B]) -> tuple[_A, _B]:
        """Do two steps side by side."""
        steps: list[Callable[[], Any]] = [first, second]
        one, other = self.workers.map(lambda step: step(), steps)
        return one, other

    def stage(self, name: str, inputs: Any, build: Build, doing: str = "", version: int = 1) -> Stage:
        """Run a cached stage. Raise `version` when a change to the code changes what `build` writes."""

        def announced(folder: Path) -> object:
            if doing and doing not in self._announced:
                self._announced.add(doing)
                say(doing)
            return build(folder)

        return self.workspace.stage(name, inputs, announced, version)

    def reading(self, name: str, path: Path, options: Any, build: Build, doing: str = "", version: int = 1) -> Stage:
        """Run a stage that reads the user's file. Its warnings about the file are stored, and repeated in every run."""

        def noting(folder: Path) -> None:
            warnings: list[Note] = []
            with listening(warnings.append):
                build(folder)
            # The same contents may come back under another name.
            rows = [[warning.message.replace(f"{path}:", _THE_FILE), *warning.items] for warning in warnings]
            if rows:
                write_json(folder / _NOTES_FILE, rows)

        stage = self.stage(name, [path, options], noting, doing, version)
        if (stage.path / _NOTES_FILE).exists():
            for message, *items in stage.json(_NOTES_FILE):
                note(message.replace(_THE_FILE, f"{path}:"), items)
        return stage


@contextlib.contextmanager
def open_context(workspace: Workspace, jobs: int, start: StartWorkers | None = None) -> Iterator[RunContext]:
    """Start `jobs` workers and a scratch folder, which last as long as the block. With none, this process works."""
    # One BLAS thread here as in the workers, so that no sum depends on the machine's cores.
    with workspace.in_use() as scratch, threadpool_limits(1):
        start = start or (LocalWorkers if jobs else lambda *_: Workers(workspace.stopped))
        with start(jobs, workspace.root / "logs", scratch, workspace.stopped) as workers:
            (scratch / "result").mkdir()
            yield RunContext(workspace, workers, scratch / "result")
