"""The stage cache: each result is a folder named by the hash of all that it depends on."""

from __future__ import annotations

import contextlib
import fcntl
import json
import shutil
import stat
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from asrlab.core.errors import InputError, RunError
from asrlab.core.files import write_text
from asrlab.core.migrations import require_known_format
from asrlab.core.progress import work_begins
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import files_under, remove_empty_folders
from asrlab.workspace.meter import charge, metered
from asrlab.workspace.scratch import using_scratch

FORMAT = 1
SCRATCH_PREFIX = "asrlab-scratch-"
_MANIFEST = "stage.json"


@dataclass(frozen=True)
class Stage:
    """A finished stage. As another stage's input it stands for its contents."""

    path: Path
    content_hash: str
    cpu_seconds: float = 0.0  # what it cost to compute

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


def _listed(folder: Path) -> dict[str, str] | None:
    """Return the hash of each file that the stage was built with. Any other file in its folder is not asrlab's."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        files = dict(manifest["files"])
        inside = all(not Path(name).is_absolute() and ".." not in Path(name).parts for name in files)
        return files if inside and set(manifest) - {"cpu_seconds"} == {"format", "files"} else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def intact_stage(folder: Path) -> Stage | None:
    """Return the stage in a folder, if each of its files still has its hash."""
    files = _listed(folder)
    with contextlib.suppress(OSError, InputError):
        if files is not None and all(file_hash(folder / name) == value for name, value in files.items()):
            return Stage(folder, digest(files), json.loads((folder / _MANIFEST).read_bytes()).get("cpu_seconds", 0.0))
    return None


def stage_files(folder: Path) -> list[Path]:
    """Return what asrlab wrote into a stage's folder; nothing if it is not one."""
    files = _listed(folder)
    return [] if files is None else [folder / name for name in (*files, _MANIFEST) if (folder / name).is_file()]


def _install(built: Path, final: Path) -> None:
    final.parent.mkdir(exist_ok=True)
    if not final.exists():
        built.rename(final)
        return
    for path in stage_files(final):
        path.unlink()
        remove_empty_folders(path.parent, final)
    for name in sorted(files_under(built), key=lambda name: name == _MANIFEST):
        (final / name).parent.mkdir(parents=True, exist_ok=True)
        (built / name).replace(final / name)


def is_workspace(root: Path) -> bool:
    """Return whether a folder is a workspace. A folder that cannot become one is refused."""
    marker = root / "workspace.json"
    if not marker.exists():
        for lock in (root / "locks" / f"{name}.lock" for name in ("workspace", "mlflow")):
            if lock.is_file() and lock.stat().st_size:
                raise InputError(f"{lock}: was not written by asrlab. Choose another workspace.")
        return False
    try:
        stored_format = json.loads(marker.read_bytes())["format"]
    except (OSError, ValueError, LookupError, TypeError):
        stored_format = None
    if not isinstance(stored_format, int):
        raise InputError(f"{marker}: is damaged, or was not written by asrlab. Remove it, or choose another workspace.")
    require_known_format(marker, stored_format, FORMAT)
    return True


def _rights_within(folder: Path) -> int:
    """Return the permissions of a workspace. It holds speech and its words, so only a group's own folder shares it."""
    mode = folder.stat().st_mode
    return 0o770 if mode & stat.S_IWGRP and not mode & stat.S_IWOTH else 0o700


def _limit_rights(path: Path, rights: int) -> None:
    with contextlib.suppress(OSError):  # it may be absent, or a colleague's
        if (mode := stat.S_IMODE(path.stat().st_mode)) & 0o777 & ~rights:
            path.chmod(mode & (rights | stat.S_ISGID))


class Workspace:
    """A folder that holds the cache, the logs and the default MLflow store. Runs may share it."""

    def __init__(self, root: Path | str) -> None:
        self.root = Path(root).expanduser().resolve()
        self.times: dict[str, StageTime] = {}
        self.used: set[str] = set()
        self._lock = threading.Lock()
        self._scratch: Path | None = None
        self.stopped = threading.Event()  # ends any wait for a stage that another run is computing
        marked = is_workspace(self.root)
        try:
            self.root.parent.mkdir(parents=True, exist_ok=True)
            self.rights = _rights_within(self.root if marked else self.root.parent)
            self.root.mkdir(self.rights, exist_ok=True)
            for name in ("artifacts", "cache", "locks", "logs", "runs", "tmp"):
                (self.root / name).mkdir(self.rights, exist_ok=True)
            for name in ("artifacts", "cache", "logs", "tmp", "mlflow.db"):
                _limit_rights(self.root / name, self.rights)
        except (NotADirectoryError, FileExistsError, PermissionError) as error:
            raise InputError(f"{self.root}: cannot be a workspace ({error.strerror}). Choose another.") from None
        if not marked:
            write_json(self.root / "workspace.json", {"format": FORMAT})

    def scratch(self) -> tempfile.TemporaryDirectory[str]:
        """Return a temporary folder. Its name lets `clean` remove it, should a kill leave it behind."""
        return tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=self.root / "tmp", ignore_cleanup_errors=True)

    def lock(self, name: str) -> FileLock:
        return FileLock(self.root / "locks" / f"{name}.lock")

    @contextmanager
    def _waited_for(self, lock: FileLock) -> Iterator[None]:
        while not self.stopped.is_set():
            with contextlib.suppress(Timeout):
                lock.acquire(timeout=0.5)
                break
        else:
            raise RunError("the run was stopped.")
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def in_use(self, exclusive: bool = False) -> Iterator[Path]:
        """Hold the workspace against cleaning, and yield a scratch folder that lasts as long."""
        with (self.root / "locks" / "in-use").open("a+") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if exclusive else fcntl.LOCK_SH)
            except BlockingIOError:
                raise InputError(f"{self.root}: a run is using this workspace. Try again when it ends.") from None
            with self.scratch() as scratch, using_scratch(Path(scratch)):
                outer, self._scratch = self._scratch, Path(scratch)
                try:
                    yield self._scratch
                finally:
                    self._scratch = outer

    def stage(self, name: str, inputs: Any, build: Callable[[Path], object], version: int = 1) -> Stage:
        """Return the result of `build(folder)` for these inputs, built only if no intact copy is stored.

        If a passing fault shaped any part of it, this run uses it, but it is not stored.
        """
        began = time.monotonic()
        key = digest(name, version, inputs)
        final = self.root / "cache" / name / key
        stage, computed = intact_stage(final), False
        if stage is None:
            with self._waited_for(self.lock(key)):
                stage = intact_stage(final)
                if stage is None:
                    stage, computed = self._build(final, build), True
        charge(stage.cpu_seconds, of_stages=stage.cpu_seconds)
        with self._lock:
            self.used.add(f"{name}/{key}")
            record = self.times.setdefault(name, StageTime(name))
            record.cached &= not computed
            record.computed += computed
            record.reused += not computed
            record.seconds += time.monotonic() - began
        return stage

    def _build(self, final: Path, build: Callable[[Path], object]) -> Stage:
        work_begins()
        partial = self.root / "tmp" / f"{SCRATCH_PREFIX}{final.name}"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir()
        try:
            with metered(charges=False) as meter:
                build(partial)
            if meter.has_fault:
                final = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=self._scratch or partial.parent)) / final.name
            files = {name: file_hash(partial / name) for name in files_under(partial)}
            write_json(partial / _MANIFEST, {"format": FORMAT, "files": files, "cpu_seconds": meter.seconds})
            _install(partial, final)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return Stage(final, digest(files), meter.seconds)
