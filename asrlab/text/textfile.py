"""The one place where bytes become text: compression, encodings and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from asrlab.errors import InputError
from asrlab.notes import note
from asrlab.text.encodings import check_encoding, guess_encoding, is_utf8, marked_encoding
from asrlab.text.recognise import SAMPLE_BYTES, refuse_binary

BLOCK_BYTES = 1 << 22
LONGEST_LINE = 1 << 28
_OPENERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_REMEDY = "Save it as UTF-8, or name its encoding: encoding=NAME in a recipe, --encoding NAME elsewhere."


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


def read_bytes(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read()


@contextmanager
def create(path: Path, pack: bool = True) -> Iterator[IO[bytes]]:
    """Write a file, compressed as its suffix says. An older file is replaced only when the new one is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    special = path.exists() and not path.is_file()
    partial = path if special else path.with_name(f".asrlab-{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as raw:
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


def _choose_encoding(path: Path, data: bytes, given: str | None) -> str:
    if is_utf8(data):
        return "utf-8"
    if given:
        return given
    guess = guess_encoding(data)
    if guess:
        note(f"{path}: is not UTF-8, and its encoding was guessed to be {guess}. {_REMEDY}", [str(path)])
    return guess or "utf-8"


def read_start(path: Path) -> str:
    """The first lines, roughly decoded: enough to tell what kind of file it is."""
    with open_bytes(path) as file:
        data = file.read(SAMPLE_BYTES)
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))


def count_lines(block: bytes) -> int:
    """Many times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def read_blocks(path: Path, encoding: str | None = None) -> Iterator[bytes]:
    """Yield a text file as UTF-8, in blocks of whole lines that each end in a line feed.

    `encoding` applies only to a file that is neither UTF-8 nor marked, so one value serves a mix of files.
    """
    check_encoding(encoding)
    pending, lines = b"", 0
    with open_bytes(path) as file:
        data = file.read(BLOCK_BYTES)
        refuse_binary(path, data)
        name = marked_encoding(data)
        decoder = None
        while True:
            last = not data
            if name is None and not data.isascii():
                name = _choose_encoding(path, data, encoding)
            if name is not None:
                decoder = decoder or codecs.getincrementaldecoder(name)()
                try:
                    data = decoder.decode(data, last).replace("\ufeff", "").encode()
                except UnicodeError as error:
                    line = lines + data[: getattr(error, "start", 0)].count(b"\n") + 1
                    raise InputError(f"{path}:{line}: not valid {name} text. {_REMEDY}") from None
            if b"\0" in data:
                line = lines + data[: data.index(0)].count(b"\n") + 1
                raise InputError(f"{path}:{line}: holds a zero byte, so it is not plain text. {_REMEDY}")
            pending += data
            if last:
                pending = pending.rstrip(b"\x1a")
            # A carriage return at the very end may be the first half of CRLF.
            cut = len(pending) if last else max(pending.rfind(b"\n"), pending.rfind(b"\r", 0, -1)) + 1
            block, pending = pending[:cut], pending[cut:]
            if len(pending) > LONGEST_LINE:
                raise InputError(f"{path}:{lines + 1}: a line is over 256 MB. Put one sentence on each line.")
            if block:
                if b"\r" in block:
                    block = re.sub(rb"\r\r\n|\r\n?", b"\n", block)
                if b"\x1b" in block:  # colours, in output that was saved from a terminal
                    block = re.sub(rb"\x1b\[[\d;]*[mK]", b"", block)
                lines += count_lines(block)
                yield block if block.endswith(b"\n") else block + b"\n"
            if last:
                return
            data = file.read(BLOCK_BYTES)


def read_text(path: Path, encoding: str | None = None) -> str:
    return b"".join(read_blocks(path, encoding)).decode()


def read_composed(path: Path, encoding: str | None = None) -> str:
    """With composed accents, and without zero-width spaces."""
    return unicodedata.normalize("NFC", read_text(path, encoding)).replace("\u200b", "")


def read_lines(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield (line number, stripped line with composed accents) for each line that is not blank."""
    for number, line in enumerate(read_composed(path, encoding).split("\n"), 1):
        if line := line.strip():
            yield number, line
