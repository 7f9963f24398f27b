"""Recordings that libsndfile cannot read, such as M4A and video, through ffmpeg where it is installed."""

from __future__ import annotations

import functools
import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab import process
from asrlab.arrays import Array
from asrlab.errors import InputError

_SECONDS = 1800
_LOCAL = ("-v", "error", "-protocol_whitelist", "file")
_PLAYLISTS = ("hls", "concat", "dash")
_LEAST_PROBE_SCORE = 25  # of 100; at or below it, ffmpeg goes by little more than the file's name
_LEAD_SECONDS = 0.25  # a lossy codec needs the frames before a place to decode it properly


class Stream(NamedTuple):
    """A file's first audio stream."""

    frames: int
    rate: int
    channels: int
    others: int  # further audio streams


def is_installed() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


@functools.cache
def version() -> str:
    return " ".join(process.run(["ffmpeg", "-version"], timeout=60).decode(errors="replace").split()[:3])


def _decoded_seconds(path: Path) -> float:
    command = ["ffmpeg", *_LOCAL, "-i", f"file:{path}", "-map", "0:a:0", "-progress", "-", "-f", "null", "-"]
    return int(re.findall(rb"out_time_us=(\d+)", process.run(command, timeout=_SECONDS))[-1]) / 1e6


@functools.lru_cache(maxsize=64)
def _probe(path: Path, *_unchanged_while: int) -> Stream | None:
    command = ["ffprobe", *_LOCAL, "-select_streams", "a", "-show_streams", "-show_format", "-of", "json"]
    try:
        found = json.loads(process.run([*command, f"file:{path}"], timeout=_SECONDS))
        container, streams = found["format"], found["streams"]
        if container["format_name"] in _PLAYLISTS or container["probe_score"] <= _LEAST_PROBE_SCORE:
            return None
        if not streams:
            raise InputError(f"{path} has no sound track. Check the file.")
        # These state no length, or one that is guessed from the bit rate.
        unsure = "duration" not in container or container["format_name"] in ("aac", "mp3")
        seconds = _decoded_seconds(path) if unsure else float(container["duration"])
        rate = int(streams[0]["sample_rate"])
        return Stream(round(seconds * rate), rate, streams[0]["channels"], len(streams) - 1) if rate else None
    except (process.ProgramError, ValueError, LookupError):
        return None


def probe(path: Path) -> Stream | None:
    """None if ffmpeg is absent, or cannot read the file either."""
    if not (is_installed() and path.is_file()):
        return None
    status = path.stat()
    return _probe(path.absolute(), status.st_size, status.st_mtime_ns)


def read(path: Path, stream: Stream, first: int, count: int) -> Array:
    """(count, channels) float32, or fewer at the end of the file."""
    lead = min(first, round(_LEAD_SECONDS * stream.rate))
    span = ["-t", f"{(lead + count) / stream.rate + _LEAD_SECONDS:.6f}"]
    if first > lead:
        span += ["-ss", f"{(first - lead) / stream.rate:.6f}"]
    form = ["-map", "0:a:0", "-ar", str(stream.rate), "-ac", str(stream.channels), "-f", "f32le", "-"]
    try:
        data = process.run(["ffmpeg", *_LOCAL, *span, "-i", f"file:{path.absolute()}", *form], timeout=_SECONDS)
    except process.ProgramError as error:
        raise InputError(f"{path} cannot be decoded: {error}. Convert it to WAV or FLAC.") from error
    return np.frombuffer(data, "<f4").reshape(-1, stream.channels)[lead : lead + count]
