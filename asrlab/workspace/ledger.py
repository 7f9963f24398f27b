"""Writing into a folder that may also hold the user's files.

The folder's ledger lists the name and hash of each file before asrlab writes it. Only a file that still has a listed
hash is ever replaced or removed.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.core.files import create
from asrlab.core.warnings import some
from asrlab.workspace.hashing import file_hash

LEDGER_FILE = ".asrlab-files"
FORMAT = 1
_HEADING = "asrlab files, format "


def files_under(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def remove_empty_folders(path: Path, top: Path) -> None:
    """Remove `path` and its parents below `top`, as far as they are empty."""
    with contextlib.suppress(OSError):
        while top in path.parents:
            path.rmdir()
            path = path.parent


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
        self.folder, self._kind, self._recognise, self._unlisted = folder, kind, recognise, unlisted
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

    def written_files(self) -> dict[str, str]:
        """Return the hash of each file that is still as asrlab wrote it."""
        listed = self.listed()
        hashes = {}
        for name in listed or self._unlisted():
            path = self.folder / name
            inside = self.folder.resolve() in path.resolve().parents and not path.is_symlink()
            if inside and path.is_file() and (not listed or file_hash(path) in listed[name]):
                hashes[name] = file_hash(path)
        return hashes

    def require_free(self, names: Iterable[str], option: str) -> None:
        """Refuse if writing these files would harm one that asrlab did not write."""
        written, taken = self.written_files(), []
        for name in names:
            path = self.folder / name
            if os.path.lexists(path) and name not in written and not self._recognise(path):
                taken.append(name)
            taken += [str(parent) for parent in Path(name).parents if (self.folder / parent).is_file()]
        if taken:
            raise InputError(
                f"{option}: {self.folder} holds {some(sorted(set(taken)))}, which asrlab would overwrite but did not "
                "write, or which you have changed. Move that away, or choose another folder."
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock against any other run that writes here, whatever its workspace."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a") as file:
            with contextlib.suppress(OSError):  # some file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def record(self, hashes: Iterable[tuple[str, str]]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._ledger.open("a", encoding="utf-8") as file:
            lines = [f"\n{json.dumps([self._kind, name, value])}" for name, value in hashes]
            file.write(("" if file.tell() else f"{_HEADING}{FORMAT}") + "".join(lines))

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of the files that asrlab wrote."""
        for name in self.written_files().keys() & set(names):
            (self.folder / name).unlink()
            remove_empty_folders((self.folder / name).parent, self.folder)

    def publish(self, source: Path, option: str, last: str | None = None, keep: Collection[str] = ()) -> None:
        """Replace the earlier output by the files under `source`.

        The file `last` marks the output as complete, so it goes first and comes last. Earlier files in `keep` stay.
        """
        names = sorted(files_under(source), key=lambda name: name == last)
        self.require_free(names, option)
        earlier = self.written_files()
        new = [(name, file_hash(source / name)) for name in names]
        self.record(new if self.listed() else [*earlier.items(), *new])
        if last in names:
            (self.folder / last).unlink(missing_ok=True)
        self.remove(earlier.keys() - {*names, *keep})
        for name in names:
            with (source / name).open("rb") as original, create(self.folder / name, pack=False) as copy:
                shutil.copyfileobj(original, copy)
