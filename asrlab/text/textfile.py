"""The one place where bytes become text: compression, encodings and line ends."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asrlab.core.errors import InputError
from asrlab.core.files import open_bytes, require_size
from asrlab.core.warnings import note
from asrlab.text.detect_format import SAMPLE_BYTES, refuse_binary
from asrlab.text.encodings import check_encoding, encoding_of

BLOCK_BYTES = 1 << 22
LONGEST_LINE = 1 << 28
LARGEST_TEXT = 1 << 30  # of a file that is read whole, such as a manifest
LARGEST_LIST = 1 << 27  # of a lexicon, a word list, phrases or pairs
LARGEST_SETTINGS = 1 << 22  # of a recipe, classes or terms
_REMEDY = "Save it as UTF-8, or name its encoding: encoding=NAME in a recipe, --encoding NAME elsewhere."


def _choose_encoding(path: Path, data: bytes, given: str | None) -> str:
    found = encoding_of(data)
    if found.startswith("utf"):
        return found
    if not given:
        note(f"{path}: is not UTF-8, and its encoding was guessed to be {found}. {_REMEDY}", [str(path)])
    return given or found


def read_start(path: Path) -> str:
    """Return the first lines, roughly decoded: enough to tell what kind of file it is."""
    with open_bytes(path) as file:
        data = file.read(SAMPLE_BYTES)
    text = data.decode(encoding_of(data) if b"\0" in data else "utf-8", errors="replace")
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))


def count_lines(block: bytes) -> int:
    """Count the line feeds, many times faster than `bytes.count` does."""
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
        name = None
        decoder = None
        while True:
            last = not data
            if name is None and (b"\0" in data or not data.isascii()):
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


def read_text(path: Path, encoding: str | None = None, most: int = LARGEST_TEXT) -> str:
    """Return a whole text file, which may hold `most` bytes."""
    blocks, size = [], 0
    require_size(path, path.stat().st_size if path.is_file() else 0, most)
    for block in read_blocks(path, encoding):
        blocks.append(block)
        size += len(block)
        require_size(path, size, most)
    return b"".join(blocks).decode()


def read_composed(path: Path, encoding: str | None = None, most: int = LARGEST_TEXT) -> str:
    """Read a file with composed accents, and without zero-width spaces."""
    return unicodedata.normalize("NFC", read_text(path, encoding, most)).replace("\u200b", "")


def read_lines(path: Path, encoding: str | None = None, most: int = LARGEST_TEXT) -> Iterator[tuple[int, str]]:
    """Yield (line number, stripped line with composed accents) for each line that is not blank."""
    for number, line in enumerate(io.StringIO(read_composed(path, encoding, most), newline="\n"), 1):
        if line := line.strip():
            yield number, line
