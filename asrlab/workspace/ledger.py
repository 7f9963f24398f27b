"""Writing into a folder that may also hold the user's files.

The folder's ledger lists the name and hash of each file before asrlab writes it. Only a file that still has a listed
hash is ever replaced or removed.

A new output is gathered in a hidden folder beside the old one. Its plan is written last, and from then on the output
counts as whole: if the process is killed while it moves the files, the next one to open the folder moves the rest.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.core.files import copy_file, write_text
from asrlab.core.warnings import some
from asrlab.workspace.hashing import file_hash

LEDGER_FILE = ".asrlab-files"
FORMAT = 1
_HEADING = "asrlab files, format "
_STAGING_PREFIX = ".asrlab-new-"
_PLAN_FILE = "plan.json"

_held: set[tuple[int, Path]] = set()  # the ledgers that each thread has locked


def files_under(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def remove_empty_folders(path: Path, top: Path) -> None:
    """Remove `path` and its parents below `top`, as far as they are empty."""
    with contextlib.suppress(OSError):
        while top in path.parents:
            path.rmdir()
            path = path.parent


def denied_rights(files: Iterable[Path]) -> int:
    """Return the permission bits of the group and of others, for each of the two that may not read all these files."""
    readable = 0o044
    for path in files:
        with contextlib.suppress(OSError):
            readable &= path.stat().st_mode
    return (0 if readable & stat.S_IRGRP else stat.S_IRWXG) | (0 if readable & stat.S_IROTH else stat.S_IRWXO)


def finish_replacing(folder: Path) -> None:
    """Complete any new output that is whole but not yet in place. Whatever reads an output calls this first."""
    if any(folder.glob(f"{_STAGING_PREFIX}*/{_PLAN_FILE}")):
        with OwnedFolder(folder, "").locked():
            pass


class OwnedFolder:
    """The files of one `kind` of output in a folder.

    `recognise` vouches for files that show their origin themselves. `unlisted` gives those of a folder that was
    written without a ledger, as release 0.1 wrote them.
    """

    def __init__(
        self,
        folder: Path,
        kind: str,
        recognise: Callable[[Path], bool] = lambda _: False,
        unlisted: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self.folder = folder
        self._kind = kind
        self._recognise = recognise
        self._unlisted = unlisted
        self._ledger = folder / LEDGER_FILE

    def listed(self) -> dict[str, list[str]]:
        """Return the hashes that were recorded for each name, oldest first."""
        text = self._ledger.read_text(encoding="utf-8", errors="replace") if self._ledger.is_file() else ""
        heading, *lines = text.split("\n")
        if text and heading != f"{_HEADING}{FORMAT}":
            cause = "comes from a later asrlab. Upgrade" if heading.startswith(_HEADING) else "is not asrlab's. Move it"
            raise InputError(f"{self._ledger}: {cause}.")
        hashes: dict[str, list[str]] = {}
        for line in lines:
            with contextlib.suppress(ValueError, TypeError):  # a kill may have cut the line short
                kind, name, value = json.loads(line)
                if kind == self._kind:
                    hashes.setdefault(name, []).append(value)
        return hashes

    def _is_inside(self, name: str) -> bool:
        path = self.folder / name
        return self.folder.resolve() in path.resolve().parents and not path.is_symlink()

    def written_files(self, among: Collection[str] | None = None) -> dict[str, str]:
        """Return the hash of each file that is still as asrlab wrote it."""
        listed = self.listed()
        hashes = {}
        for name in listed or self._unlisted():
            path = self.folder / name
            is_there = (among is None or name in among) and self._is_inside(name) and path.is_file()
            if is_there and (not listed or file_hash(path) in listed[name]):
                hashes[name] = file_hash(path)
        return hashes

    def taken(self, names: Iterable[str]) -> list[str]:
        """Return what writing these files would harm: the files that asrlab did not write, or that were edited."""
        names = set(names)
        written, taken = self.written_files(names), set[str]()
        for name in names:
            path = self.folder / name
            if os.path.lexists(path) and name not in written and not self._recognise(path):
                taken.add(name)
            taken.update(str(parent) for parent in Path(name).parents if (self.folder / parent).is_file())
        return sorted(taken)

    def require_free(self, names: Iterable[str], option: str) -> None:
        if taken := self.taken(names):
            raise InputError(
                f"{option}: {self.folder} holds {some(taken)}, which asrlab would overwrite but did not "
                "write, or which you have changed. Move that away, or choose another folder."
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock against any other run that writes here, and deal with what killed ones left."""
        holder = threading.get_ident(), self._ledger.absolute()
        if holder in _held:
            yield
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a") as file:
            with contextlib.suppress(OSError):  # some file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            _held.add(holder)
            try:
                self._recover()
                yield
            finally:
                _held.discard(holder)

    def _recover(self) -> None:
        for staging in self.folder.glob(f"{_STAGING_PREFIX}*"):
            if (staging / _PLAN_FILE).exists():
                self._follow_plan(staging)
            with contextlib.suppress(OSError), (staging / "lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(staging)

    def _follow_plan(self, staging: Path) -> None:
        plan = json.loads((staging / _PLAN_FILE).read_bytes())
        for name in filter(self._is_inside, plan["remove"]):
            (self.folder / name).unlink(missing_ok=True)
            remove_empty_folders((self.folder / name).parent, self.folder)
        for name in filter(self._is_inside, plan["move"]):
            if (staging / "files" / name).exists():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / "files" / name).replace(self.folder / name)
        (staging / _PLAN_FILE).unlink()

    def record(self, hashes: Iterable[tuple[str, str]]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a", encoding="utf-8") as file:
            lines = [f"\n{json.dumps([self._kind, name, value])}" for name, value in hashes]
            file.write(("" if file.tell() else f"{_HEADING}{FORMAT}") + "".join(lines))

    def remove(self, names: Collection[str]) -> None:
        """Remove those of the files that asrlab wrote."""
        for name in self.written_files(names):
            (self.folder / name).unlink()
            remove_empty_folders((self.folder / name).parent, self.folder)

    def _commit(self, staging: Path, option: str, last: str | None, adds: bool, denied: int) -> None:
        files = staging / "files"
        names = sorted(files_under(files), key=lambda name: name == last)
        new = [(name, file_hash(files / name)) for name in names]
        with self.locked():
            self.require_free(names, option)
            is_listed = bool(self.listed())
            earlier = {} if adds and is_listed else self.written_files()
            for name in names:
                model = self.folder / name if (self.folder / name).exists() else files / name
                (files / name).chmod(stat.S_IMODE(model.stat().st_mode) & ~denied)
            self.record(new if is_listed else [*earlier.items(), *new])
            obsolete = [] if adds else sorted(earlier.keys() - set(names))
            # Without the file that marks the output as whole, no reader takes a mix of old and new for one.
            write_text(staging / _PLAN_FILE, json.dumps({"remove": [*filter(None, [last]), *obsolete], "move": names}))
            self._follow_plan(staging)

    @contextlib.contextmanager
    def replacing(self, option: str, last: str | None = None, adds: bool = False, denied: int = 0) -> Iterator[Path]:
        """Yield a folder for a new output, which replaces the earlier one when the block ends without an error.

        The file `last` marks the output as whole. With `adds`, earlier files of other names stay. A replaced file
        keeps its permissions, and no file gets the `denied` ones.
        """
        is_new = not self.folder.exists()
        with contextlib.ExitStack() as held:
            with self.locked():
                staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=self.folder))
                lock = held.enter_context((staging / "lock").open("a"))
                with contextlib.suppress(OSError):
                    fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                (staging / "files").mkdir()
                yield staging / "files"
                self._commit(staging, option, last, adds, denied)
            finally:
                if not (staging / _PLAN_FILE).exists():
                    shutil.rmtree(staging, ignore_errors=True)
                if is_new and os.listdir(self.folder) == [LEDGER_FILE] and not self._ledger.stat().st_size:
                    shutil.rmtree(self.folder)

    def publish(
        self,
        files: Path | Mapping[str, Path],
        option: str,
        last: str | None = None,
        adds: bool = False,
        denied: int = 0,
    ) -> None:
        """Do as `replacing` does, with copies of the files under a folder, or of files by their new names."""
        files = {name: files / name for name in files_under(files)} if isinstance(files, Path) else files
        with self.replacing(option, last, adds, denied) as folder:
            for name, path in files.items():
                copy_file(path, folder / name)
