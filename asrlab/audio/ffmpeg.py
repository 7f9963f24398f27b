"""Decoding compressed audio and video with FFmpeg's libraries (PyAV), once, from start to end.

Samples are placed on the container's clock, so that times fit the picture. Where packets are missing, or the sound
starts late, silence fills the gap.
"""

from __future__ import annotations

import contextlib
import functools
import io
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, BinaryIO

import numpy as np

from asrlab.audio import headers
from asrlab.core.arrays import Array

_JITTER_SECONDS = 0.05  # timestamps of unbroken sound are this far off in some containers
_LONGEST_GAP_SECONDS = 3600  # a longer jump is a new clock, and not a pause
_LENGTH_TOLERANCE_SECONDS = 0.5
_BUFFERED_FRAMES = 1 << 16
_WITHOUT_TIMESTAMPS = ("aac", "ac3", "eac3", "amr", "dts", "mp3")
# These containers state no length, and FFmpeg guesses one from the bit rate or the last timestamp.
_GUESSED_LENGTH = (*_WITHOUT_TIMESTAMPS, "mpeg", "mpegts")


class UndecodableError(Exception):
    """The file gives no sound. The message is the cause."""


@dataclass
class DecodedCopy:
    """Describes a decoded copy: raw interleaved samples of two bytes each."""

    rate: int = 0
    channels: int = 0
    frames: int = 0
    dtype: str = "<f2"  # floats do not clip where a lossy codec overshoots; 16-bit sources stay exact as "<i2"
    other_tracks: int = 0
    faults: list[str] = field(default_factory=list)  # each continues the file's name in a warning


@functools.cache
def version() -> str:
    return f"av {metadata.version('av')}"


class _Part(io.RawIOBase):
    """A range of a file's bytes. It has no name, so FFmpeg goes by the content alone."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._start, self._size, self._position = file, start, end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        left = max(self._size - self._position, 0)
        if not left:
            return b""
        data = headers.bytes_at(self._file, self._start + self._position, left if size < 0 else min(size, left))
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position


def _sound_track(container: Any) -> Any:
    """Return the track that is marked as the default, or else the first."""
    tracks = container.streams.audio
    return next((track for track in tracks if track.disposition & track.disposition.default), tracks[0])


@contextlib.contextmanager
def _opened(part: Any) -> Iterator[Any]:
    import av

    av.logging.set_level(None)
    # A playlist must not lead FFmpeg to other files or to the network.
    options = {"protocol_whitelist": "none", "ignore_length": str(int(headers.wav_length_is_wrong(part)))}
    part.seek(0)
    try:
        with av.open(part, "r", container_options=options, metadata_errors="ignore") as container:
            if not container.streams.audio:
                raise UndecodableError("it has no sound track")
            if _sound_track(container).codec_context is None:
                raise UndecodableError("its codec is not known")
            yield container
    except av.FFmpegError as error:
        raise UndecodableError("its format is not known") from error


class _Timeline:
    """Writes decoded frames at their times, in the rate and channels of the first."""

    def __init__(self, output: BinaryIO) -> None:
        self.decoded, self.gap_seconds = DecodedCopy(), 0.0
        self._output = output
        self._buffer: list[Array] = []
        self._written = 0
        self._layout = ""
        self._resampler: Any = None
        self._input_form: object = None
        self._origin: float | None = None  # the timestamp that lies at 0 s
        self._last_timestamp = -np.inf

    @property
    def seconds(self) -> float:
        return self.decoded.frames / max(self.decoded.rate, 1)

    def start_part(self, start_time: float | None) -> None:
        """Let the next file's clock start here. Without a `start_time`, its frames simply follow one another."""
        self._origin = None if start_time is None else start_time - self.seconds
        self._last_timestamp = -np.inf

    def _append(self, samples: Array) -> None:
        self._buffer.append(samples)
        self.decoded.frames += len(samples) // self.decoded.channels
        if self.decoded.frames - self._written >= _BUFFERED_FRAMES:
            self._write()

    def _write(self) -> None:
        if self._buffer:
            self._output.write(np.concatenate(self._buffer).astype(self.decoded.dtype).tobytes())
        self._buffer, self._written = [], self.decoded.frames

    def _fill(self, frames: int) -> None:
        self._write()
        self.decoded.frames = self._written = self._written + frames
        self._output.truncate(self._output.seek(2 * frames * self.decoded.channels, os.SEEK_CUR))

    def _resample(self, frame: Any) -> None:
        for converted in self._resampler.resample(frame) if self._resampler else ():
            self._append(converted.to_ndarray()[0])

    def _use_form_of(self, frame: Any) -> None:
        import av

        decoded = self.decoded
        if not decoded.rate:
            decoded.rate, decoded.channels, self._layout = frame.rate, frame.layout.nb_channels, frame.layout
            decoded.dtype = "<i2" if frame.format.bytes <= 2 else "<f2"
        self._resample(None)
        self._resampler = av.AudioResampler("s16" if decoded.dtype == "<i2" else "flt", self._layout, decoded.rate)

    def add(self, frame: Any) -> None:
        form = frame.format.name, frame.layout.name, frame.rate
        if form != self._input_form:
            self._input_form = form
            self._use_form_of(frame)
        if (timestamp := frame.time) is not None and self._origin is not None:
            gap = timestamp - self._origin - self.seconds
            if timestamp < self._last_timestamp or abs(gap) > _LONGEST_GAP_SECONDS:
                self._origin += gap  # the clock started again, as it does in joined files
            elif gap > _JITTER_SECONDS:
                self.gap_seconds += gap if self.decoded.frames else 0.0
                self._fill(round(gap * self.decoded.rate))
            elif gap < -_JITTER_SECONDS - frame.samples / frame.rate and timestamp > self._last_timestamp:
                self._last_timestamp = timestamp
                return  # the sound card ran faster than the clock
            self._last_timestamp = timestamp
        frame.pts = None
        self._resample(frame)

    def close(self) -> None:
        self._resample(None)
        self._write()


def _stated_seconds(container: Any) -> float | None:
    """Return the time at which the header says that the sound ends."""
    stream = _sound_track(container)
    if stream.duration:
        start = float((stream.start_time or 0) * stream.time_base) - (container.start_time or 0) / 1e6
        return start + float(stream.duration * stream.time_base)
    return (container.duration - max(container.start_time or 0, 0)) / 1e6 if container.duration else None


def _decode_part(part: Any, timeline: _Timeline) -> Iterator[str]:
    """Decode one whole file, and yield what is wrong with it."""
    import av

    stated_packets, is_stale = headers.mp3_stated_packets(part), headers.wav_length_is_wrong(part)
    with _opened(part) as container:
        stream = _sound_track(container)
        began = timeline.seconds
        timeline.decoded.other_tracks = len(container.streams.audio) - 1
        kind, start_time = container.format.name, max(container.start_time or 0, 0) / 1e6
        timeline.start_part(None if kind in _WITHOUT_TIMESTAMPS else start_time)
        packets = damaged = 0
        end = 0.0  # of any track, since Matroska states only the longest's
        try:
            for packet in container.demux():
                if packet.pts is not None:
                    end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                if packet.stream is not stream:
                    continue
                packets += 1
                try:
                    for frame in packet.decode():
                        timeline.add(frame)
                except av.FFmpegError:
                    damaged += 1
        except (av.FFmpegError, IndexError):  # PyAV raises IndexError for a track that starts midway
            damaged += 1
        stated = _stated_seconds(container)
        seconds = timeline.seconds - began
        longest = seconds if stream.duration else max(seconds, end - start_time)
    if kind == "mp3" and stated_packets and abs(packets - stated_packets) > 4:
        yield "holds more than its header says" if packets > stated_packets else headers.TRUNCATED
    elif is_stale:
        yield "holds more than its header says"
    elif kind not in _GUESSED_LENGTH:
        if stated is None:
            yield "states no length"
        elif seconds > stated + _LENGTH_TOLERANCE_SECONDS:
            yield "holds more than its header says"
        elif longest < stated - _LENGTH_TOLERANCE_SECONDS:
            yield headers.TRUNCATED
    if damaged:
        yield "has packets that cannot be decoded"


def decode(file: BinaryIO, output: BinaryIO) -> DecodedCopy:
    """Write all that decodes of the file's default sound track to `output`."""
    timeline, starts = _Timeline(output), headers.part_starts(file)
    faults = [f"is {len(starts)} files joined into one"] if len(starts) > 1 else []
    for start, end in itertools.pairwise([*starts, headers.size_of(file)]):
        try:
            faults += _decode_part(_Part(file, start, end), timeline)
        except UndecodableError:
            if len(starts) == 1:
                raise
            faults.append("has a part that cannot be decoded")
    timeline.close()
    if not timeline.decoded.frames:
        raise UndecodableError("none of its sound decodes")
    if timeline.gap_seconds > _LENGTH_TOLERANCE_SECONDS:
        faults.append(f"lacks {timeline.gap_seconds:.1f} s of sound, which are filled with silence")
    timeline.decoded.faults = list(dict.fromkeys(faults))
    return timeline.decoded


def has_sound(file: BinaryIO) -> bool:
    """Return whether the file's first packets decode. Other data often passes for a headerless format, but does not."""
    import av

    try:
        with _opened(_Part(file, 0, headers.size_of(file))) as container:
            packets = list(itertools.islice(container.demux(_sound_track(container)), 12))
            decoded = 0
            for packet in packets:
                with contextlib.suppress(av.FFmpegError):
                    decoded += bool(packet.decode())
            return 2 * decoded > len(packets)
    except (UndecodableError, IndexError):
        return False
