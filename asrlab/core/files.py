"""Opening files that may be compressed, and replacing a file only when the new one is complete."""

from __future__ import annotations

import lzma
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import safer
from isal import isal_zlib
from xopen import xopen

from asrlab.core.errors import InputError, require

LARGEST_MODEL = 1 << 34
_BLOCK_BYTES = 1 << 26
_MOST_PACKING = 100  # a model packs to a few times smaller


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for reading, and unpack it if it is compressed."""
    try:
        with path.open("rb") as raw, xopen(raw, "rb", threads=0) as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, isal_zlib.error) as error:  # type: ignore[misc]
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
def create(path: Path) -> Iterator[IO[bytes]]:
    """Write a file, compressed as its suffix says. An older one keeps its mode, and stays until this one is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    is_device = path.exists() and not path.is_file()
    raw: Any
    with path.open("wb") if is_device else safer.open(path, "wb", temp_file=True) as raw:
        if path.suffix not in (".gz", ".bz2", ".xz"):
            yield raw
            return
        with xopen(raw, "wb", threads=0, format=path.suffix[1:]) as packed:
            yield packed


def write_text(path: Path, text: str) -> None:
    with create(path) as file:
        file.write(text.encode(errors="backslashreplace"))  # a file name may hold bytes that are not UTF-8


def copy_file(source: Path, target: Path) -> None:
    """Copy a file's contents, and make the folder for it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
