"""Opening files that may be compressed, and replacing a file only when the new one is complete."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from asrlab.core.errors import InputError, require

LARGEST_MODEL = 1 << 34
_BLOCK_BYTES = 1 << 26
_MOST_PACKING = 100  # a model packs to a few times smaller
_OPENERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for reading, through gzip, bzip2 or xz when its first bytes say so."""
    try:
        with path.open("rb") as raw:
            start = raw.peek(16)
            opener = next((opener for magic, opener in _OPENERS.values() if re.match(magic, start)), None)
            yield opener(raw) if opener else raw
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Check that it is a complete file.") from error


def require_size(path: Path, size: int, most: int) -> None:
    require(
        size <= most,
        f"{path}: holds over {most >> 20:,} MB, the limit for such a file. Check that it is the right one.",
    )


def read_bytes(path: Path) -> bytes:
    """Return a model's file, unpacked."""
    with open_bytes(path) as file:
        require_size(path, path.stat().st_size, LARGEST_MODEL)
        blocks = []
        while block := file.read(_BLOCK_BYTES):
            blocks.append(block)
            require_size(
                path, len(blocks) * _BLOCK_BYTES, min(LARGEST_MODEL, _MOST_PACKING * path.stat().st_size + _BLOCK_BYTES)
            )
    return b"".join(blocks)


@contextmanager
def create(path: Path, pack: bool = True) -> Iterator[IO[bytes]]:
    """Write a file, compressed as its suffix says. An older file is replaced only when the new one is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    special = path.exists() and not path.is_file()
    partial = path if special else path.with_name(f".asrlab-{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as raw:
            if path.is_file():
                shutil.copymode(path, partial)
            if pack and path.suffix == ".gz":
                with gzip.GzipFile("", "wb", 3, raw, mtime=0) as packed:
                    yield packed  # type: ignore[misc]
            elif pack and path.suffix in _OPENERS:
                with _OPENERS[path.suffix][1](raw, "wb") as other:
                    yield other
            else:
                yield raw
        if not special:
            partial.replace(path)
    finally:
        if not special:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with create(path) as file:
        file.write(text.encode(errors="backslashreplace"))  # a file name may hold bytes that are not UTF-8


def copy_file(source: Path, target: Path) -> None:
    """Copy a file's contents, and make the folder for it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
