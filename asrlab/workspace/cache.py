"""The stage cache: each result is a folder named by the hash of all that it depends on."""

from __future__ import annotations

import fcntl
import json
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from asrlab.corpus.textfile import write_text
from asrlab.errors import InputError
from asrlab.workspace.hashing import digest, file_hash

FORMAT = 1
_MANIFEST = "stage.json"


@dataclass(frozen=True)
class Stage:
    """A finished stage. As another stage's input it stands for its contents."""

    path: Path
    content_hash: str

    def json(self, name: str) -> Any:
        return json.loads((self.path / name).read_bytes())


@dataclass
class StageTime:
    name: str
    cached: bool = True
    seconds: float = 0.0
    computed: int = 0
    reused: int = 0


def write_json(path: Path, value: Any, indent: int | None = None) -> None:
    write_text(path, json.dumps(value, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def _contents(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != _MANIFEST)
    return {str(path.relative_to(folder)): file_hash(path) for path in files}


def _intact(folder: Path) -> Stage | None:
    try:
        files = json.loads((folder / _MANIFEST).read_bytes())["files"]
        return Stage(folder, digest(files)) if files == _contents(folder) else None
    except (OSError, ValueError, LookupError, TypeError, InputError):
        return None


class Workspace:
    """A folder that holds the cache, the logs and the default MLflow store. Runs may share it."""

    def __init__(self, root: Path | str) -> None:
        self.root = Path(root).expanduser().resolve()
        self.times: dict[str, StageTime] = {}
        self.used: set[str] = set()
        self._lock = threading.Lock()
        self._scratch: Path | None = None
        try:
            for name in ("cache", "locks", "logs", "runs", "tmp"):
                (self.root / name).mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, FileExistsError, PermissionError) as error:
            raise InputError(f"{self.root}: cannot be a workspace ({error.strerror}). Choose another.") from None
        marker = self.root / "workspace.json"
        with self.lock("workspace"):
            try:
                found = json.loads(marker.read_bytes())["format"]
            except (FileNotFoundError, ValueError, LookupError, TypeError):
                write_json(marker, {"format": (found := FORMAT)})
        if found != FORMAT:
            raise InputError(f"{marker}: format {found} comes from a later asrlab. Upgrade, or use another workspace.")

    def lock(self, name: str) -> FileLock:
        return FileLock(self.root / "locks" / f"{name}.lock")

    @contextmanager
    def in_use(self, exclusive: bool = False) -> Iterator[Path]:
        """Hold the workspace against cleaning, and yield a scratch folder that lasts as long."""
        with (self.root / "locks" / "in-use").open("a+") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if exclusive else fcntl.LOCK_SH)
            except BlockingIOError:
                raise InputError(f"{self.root}: a run is using this workspace. Try again when it ends.") from None
            with tempfile.TemporaryDirectory(dir=self.root / "tmp", ignore_cleanup_errors=True) as scratch:
                self._scratch = Path(scratch)
                try:
                    yield self._scratch
                finally:
                    self._scratch = None

    def stage(self, name: str, inputs: Any, build: Callable[[Path], object], version: int = 1) -> Stage:
        """The result of `build(folder)` for these inputs, built only if no intact copy is stored.

        When `build` returns False, a passing fault shaped its result: this run uses it, but it is not stored.
        """
        began = time.monotonic()
        key = digest(name, version, inputs)
        final = self.root / "cache" / name / key
        stage, computed = _intact(final), False
        if stage is None:
            with self.lock(key):
                stage = _intact(final)
                if stage is None:
                    stage, computed = self._build(final, build), True
        with self._lock:
            self.used.add(f"{name}/{key}")
            record = self.times.setdefault(name, StageTime(name))
            record.cached &= not computed
            record.computed += computed
            record.reused += not computed
            record.seconds += time.monotonic() - began
        return stage

    def _build(self, final: Path, build: Callable[[Path], object]) -> Stage:
        partial = self.root / "tmp" / final.name
        for remains in (partial, final):
            shutil.rmtree(remains, ignore_errors=True)
        partial.mkdir()
        try:
            if build(partial) is False:
                final = Path(tempfile.mkdtemp(dir=self._scratch or self.root / "tmp")) / final.name
            files = _contents(partial)
            write_json(partial / _MANIFEST, {"format": FORMAT, "files": files})
            final.parent.mkdir(exist_ok=True)
            partial.rename(final)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return Stage(final, digest(files))
