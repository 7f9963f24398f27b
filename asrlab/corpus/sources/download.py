"""Fetching public corpora: LibriSpeech over HTTP, and Debian packages through apt."""

from __future__ import annotations

import io
import shutil
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from asrlab.core import process
from asrlab.core.errors import InputError, RunError, parsing

LIBRISPEECH_PARTS = (
    *("dev-clean", "dev-other", "test-clean", "test-other"),
    *("train-clean-100", "train-clean-360", "train-other-500"),
)


def _unpack(archive: tarfile.TarFile, folder: Path) -> None:
    """Unpack plain files only, and none outside the folder.

    Debian 12's Python has no extraction filters to see to that.
    """
    for member in archive:
        if not member.isfile() or (content := archive.extractfile(member)) is None:
            continue
        path = (folder / member.name).resolve()
        if not path.is_relative_to(folder.resolve()):
            raise ValueError(f"{member.name} would land outside the folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as copy:
            shutil.copyfileobj(content, copy)


def fetch_librispeech(url: str, part: str, folder: Path) -> None:
    """Download PART.tar.gz, check it against the server's md5sum.txt, and unpack it."""
    import pooch

    pooch.get_logger().setLevel("ERROR")
    name, base = f"{part}.tar.gz", url.rstrip("/")
    try:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            fields = Path(pooch.retrieve(f"{base}/md5sum.txt", None, path=scratch)).read_text().split()
            checksum = f"md5:{fields[fields.index(name) - 1]}"
            with tarfile.open(pooch.retrieve(f"{base}/{name}", checksum, path=scratch), "r|gz") as archive:
                _unpack(archive, folder)
    except (OSError, ValueError, tarfile.TarError) as error:
        remedy = "Try again, or download it yourself and set corpus.path."
        raise RunError(f"{base}/{name} could not be fetched with its checksum ({error}). {remedy}") from error


def unpack_deb(package: Path, folder: Path) -> None:
    """Unpack a Debian package.

    A .deb is an `ar` archive: 60-byte headers, each with a name and a size. This needs no dpkg.
    """
    data, at = package.read_bytes(), 8
    with parsing(package, "Debian package"):
        while not data[at : at + 16].startswith(b"data.tar"):
            size = abs(int(data[at + 48 : at + 58]))
            at += 60 + size + size % 2
        try:
            with tarfile.open(fileobj=io.BytesIO(data[at + 60 : at + 60 + int(data[at + 48 : at + 58])])) as archive:
                _unpack(archive, folder)
        except (tarfile.TarError, EOFError) as error:
            raise ValueError(error) from error


def fetch_debs(names: Sequence[str], folder: Path, otherwise: str) -> list[Path]:
    """Download Debian packages without root. When the system has no package lists, they are fetched into the folder."""
    if shutil.which("apt-get") is None:
        raise InputError(f"apt-get is not on this machine. {otherwise}")
    (folder / "lists" / "partial").mkdir(parents=True)
    own_lists = ["-o", f"Dir::State::Lists={folder / 'lists'}", "-o", f"Dir::Cache={folder}"]
    try:
        try:
            process.run(["apt-get", "download", *names], timeout=600, cwd=folder)
        except process.ProgramError:
            process.run(["apt-get", *own_lists, "update"], timeout=600)
            process.run(["apt-get", *own_lists, "download", *names], timeout=600, cwd=folder)
    except process.ProgramError as error:
        raise InputError(f"{error}. {otherwise}") from error
    return sorted(folder.glob("*.deb"))
