"""What a file's bytes say about its length, where the decoding libraries would believe a wrong header."""

from __future__ import annotations

import itertools
import os
import re
from typing import BinaryIO

TRUNCATED = "is shorter than its header says"

_BLOCK_BYTES, _OVERLAP_BYTES = 1 << 22, 64
# Programs that stream a WAV file cannot know its length, and write a value near 2 or 4 GB.
_UNKNOWN_LENGTH = 0x7FFF0000
_OGG_START = re.compile(rb"OggS\0\x02\0{8}")
_FILE_STARTS = (
    re.compile(rb"RIFF....WAVE", re.DOTALL),
    re.compile(rb"FORM....AIF[FC]", re.DOTALL),
    re.compile(rb"fLaC[\0\x80]\0\0\x22"),
    re.compile(rb"\x1aE\xdf\xa3.{1,40}(?:webm|matroska)", re.DOTALL),
    _OGG_START,
)


def size_of(file: BinaryIO) -> int:
    return file.seek(0, os.SEEK_END)


def bytes_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def _mp4_starts(file: BinaryIO) -> list[int]:
    starts, position, size = [], 0, size_of(file)
    while position + 8 <= size:
        box = bytes_at(file, position, 16)
        if box[4:8] == b"ftyp":
            starts.append(position)
        length = int.from_bytes(box[:4])
        length = int.from_bytes(box[8:]) if length == 1 else length
        if length < 8:
            break
        position += length
    return starts


def _follows_ogg_start(file: BinaryIO, previous: int, position: int) -> bool:
    """Return whether two first pages are neighbours, as those of a file's sound and picture are."""
    return position - previous < 1 << 12 and bytes_at(file, previous, position - previous).count(b"OggS") == 1


def part_starts(file: BinaryIO) -> list[int]:
    """Return the byte at which each part starts, where several files were joined or chained into one."""
    head = bytes_at(file, 0, _OVERLAP_BYTES)
    if head[4:8] == b"ftyp":
        return _mp4_starts(file)
    signature = next((pattern for pattern in _FILE_STARTS if pattern.match(head)), None)
    if signature is None:
        return [0]
    matches = set[int]()
    for position in range(0, size_of(file), _BLOCK_BYTES):
        block = bytes_at(file, position, _BLOCK_BYTES + _OVERLAP_BYTES)
        matches.update(position + match.start() for match in signature.finditer(block))
    starts = sorted(matches)
    if signature is _OGG_START:
        pairs = itertools.pairwise(starts)
        return [0, *(start for previous, start in pairs if not _follows_ogg_start(file, previous, start))]
    return starts


def wav_length_is_wrong(file: BinaryIO) -> bool:
    """Return whether samples go on after the end that a WAV file's header gives, as when a recorder lost power."""
    head, size = bytes_at(file, 0, 12), size_of(file)
    if (head[:4], head[8:]) != (b"RIFF", b"WAVE"):
        return False
    position, after_samples = 12, False
    while position + 8 <= size:
        chunk = bytes_at(file, position, 8)
        length = int.from_bytes(chunk[4:], "little")
        if after_samples:
            if chunk.startswith((b"ID3", b"TAG")):
                return False
            is_chunk = re.fullmatch(rb"[\w ]{4}", chunk[:4]) and position + 8 + length <= size
            if not is_chunk or chunk.startswith(b"RIFF"):
                return size - position > 1 << 10
        after_samples |= chunk.startswith(b"data")
        position += 8 + length + length % 2
    return False


def header_fault(file: BinaryIO, frames: int, log: str) -> str | None:
    """Describe a header that does not match the `frames` that libsndfile finds. `log` is that library's log."""
    promised = re.search(rb"(?s)\ANIST_1A.*?sample_count -i (\d+)", bytes_at(file, 0, 1024))
    if promised and int(promised[1]) > frames:
        return TRUNCATED
    sizes = re.search(r"(?:data|SSND) *: (\d+) \(should be (\d+)\)", log)
    if sizes and int(sizes[2]) + 1 < int(sizes[1]):
        return "states no length" if int(sizes[1]) >= _UNKNOWN_LENGTH else TRUNCATED
    return None


def mp3_stated_packets(file: BinaryIO) -> int | None:
    """Return the number of packets that an MP3 file's Xing header states, if it has one."""
    tag = bytes_at(file, 0, 10)
    tag_size = 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:])) if tag[:3] == b"ID3" else 0
    match = re.search(rb"(?s)(?:Xing|Info)\0\0\0(.)(....)", bytes_at(file, tag_size, 256))
    return int.from_bytes(match[2]) if match and match[1][0] & 1 else None
