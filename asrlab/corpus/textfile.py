"""The one place where bytes become text: compression, encodings and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from asrlab.errors import InputError

BLOCK_BYTES = 1 << 22
LONGEST_LINE = 1 << 28
_OPENERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = frozenset("‘’“”–—…€£°«»\xa0¿¡áàâäãåçéèêëíîïñóôöõúùûüßœÀÄÇÉÖÜ")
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
def create(path: Path) -> Iterator[IO[bytes]]:
    """Write a file, compressed as its suffix says. An older file is replaced only when the new one is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    special = path.exists() and not path.is_file()
    partial = path if special else path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as raw:
            if path.suffix == ".gz":
                with gzip.GzipFile("", "wb", 3, raw, mtime=0) as packed:
                    yield packed  # type: ignore[misc]
            elif path.suffix in _OPENERS:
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
        file.write(text.encode())


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(start[:4096]) // 16):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_plausible(data: bytes, encoding: str) -> bool:
    """Whether the bytes read as ordinary Japanese or Western text. Nearly any bytes merely *decode*."""
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return False
    foreign = "".join(re.findall(r"[^\x00-\x7f]+", text))
    if encoding == "cp1252":
        return _WESTERN.issuperset(foreign) and not re.search(r"[\xc0-\xff]{3}", text)
    kana = len(re.findall("[ぁ-ヺ]", foreign))
    return kana >= max(2, len(foreign) / 8) and len(re.findall("[｡-ﾟ]", foreign)) < kana


def _choose_encoding(data: bytes, fallback: str | None) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        if fallback:
            return fallback
        plausible = [name for name in ("cp932", "euc_jp", "cp1252") if _is_plausible(data, name)]
        if len(plausible) == 1:
            return plausible[0]
    return "utf-8"


def check_encoding(encoding: str | None) -> None:
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")
    except LookupError:
        raise InputError(f'encoding: "{encoding}" is not known. Use a name such as shift_jis or cp1252.') from None


def read_blocks(path: Path, encoding: str | None = None) -> Iterator[bytes]:
    """Yield a text file as UTF-8, in blocks of whole lines that each end in a line feed.

    `encoding` applies only to a file that is neither UTF-8 nor marked, so one value serves a mix of files.
    """
    check_encoding(encoding)
    pending, lines = b"", 0
    with open_bytes(path) as file:
        data = file.read(BLOCK_BYTES)
        name = _marked_encoding(data)
        decoder = None
        while True:
            last = not data
            if name is None and not data.isascii():
                name = _choose_encoding(data, encoding)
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
                lines += block.count(b"\n")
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
