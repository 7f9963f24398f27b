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
from fractions import Fraction
from importlib import metadata
from typing import Any, BinaryIO

import numpy as np

from asrlab.audio import headers

_JITTER_SECONDS = 0.05  # timestamps of unbroken sound are this far off in some containers
_LONGEST_GAP_SECONDS = 3600  # a longer jump is a new clock, and not a pause
_LENGTH_TOLERANCE_SECONDS = 0.5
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
    """Writes decoded frames at their times, in the rate and channels of the first. FFmpeg fills gaps with silence."""

    def __init__(self, output: BinaryIO) -> None:
        self.decoded = DecodedCopy()
        self.gap_seconds = 0.0
        self.seconds = 0.0  # where the last frame ends
        self._output = output
        self._layout = ""
        self._graph: Any = None
        self._form: object = None
        self._origin: float | None = None  # the timestamp that lies at 0 s
        self._last_timestamp = -np.inf

    def start_part(self, start_time: float | None) -> None:
        """Let the next file's clock start here. Without a `start_time`, its frames simply follow one another."""
        self._origin = None if start_time is None else start_time - self.seconds
        self._last_timestamp = -np.inf

    def _push(self, frame: Any) -> None:
        self._graph.push(frame)
        with contextlib.suppress(BlockingIOError, EOFError):
            while converted := self._graph.pull():
                self.decoded.frames += converted.samples
                self._output.write(converted.to_ndarray().astype(self.decoded.dtype).tobytes())

    def _use_form_of(self, frame: Any) -> None:
        import av

        decoded = self.decoded
        if not decoded.rate:
            decoded.rate, decoded.channels, self._layout = frame.rate, frame.layout.nb_channels, frame.layout.name
            decoded.dtype = "<i2" if frame.format.bytes <= 2 else "<f2"
        self.close()
        self._graph = graph = av.filter.Graph()
        first = round(self.seconds * frame.rate)
        graph.link_nodes(
            graph.add_abuffer(
                None, frame.rate, frame.format.name, frame.layout.name, time_base=Fraction(1, frame.rate)
            ),
            graph.add("aresample", f"{decoded.rate}:async=1:min_hard_comp={_JITTER_SECONDS}:first_pts={first}"),
            graph.add("aformat", sample_fmts="s16" if decoded.dtype == "<i2" else "flt", channel_layouts=self._layout),
            graph.add("abuffersink"),
        ).configure()

    def add(self, frame: Any) -> None:
        if (form := (frame.format.name, frame.layout.name, frame.rate)) != self._form:
            self._form = form
            self._use_form_of(frame)
        if (timestamp := frame.time) is not None and self._origin is not None:
            gap = timestamp - self._origin - self.seconds
            if timestamp < self._last_timestamp or abs(gap) > _LONGEST_GAP_SECONDS:
                self._origin += gap  # the clock started again, as it does in joined files
            elif abs(gap) > _JITTER_SECONDS and timestamp > self._last_timestamp:
                self.gap_seconds += max(gap, 0.0) if self.seconds else 0.0
                self.seconds += gap
            self._last_timestamp = timestamp
        frame.time_base, frame.pts = Fraction(1, frame.rate), round(self.seconds * frame.rate)
        self.seconds += frame.samples / frame.rate
        self._push(frame)

    def close(self) -> None:
        if self._graph:
            self._push(None)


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
