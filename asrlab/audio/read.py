"""Reading a recording's samples.

Each file has one route. Uncompressed audio and FLAC with a sound header are read in place by libsndfile, which finds
any sample exactly. All else is decoded once into the command's scratch folder, and every stretch is read from there.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import io
import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile
from filelock import FileLock

from asrlab.audio import ffmpeg, headers
from asrlab.audio.channels import Channels, compare_channels, without_crosstalk
from asrlab.audio.source import Audio
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.workspace.scratch import scratch_folder

# libsndfile reads these too, but seeks in them inexactly, and its MP3 decoder prints messages.
_LOSSY_START = re.compile(rb"ID3|\xff[\xe0-\xff]|OggS|RIFF....WAVEfmt ....\x55\0", re.DOTALL)
# A corpus of clips would fill the disk with copies, and a clip decodes in milliseconds.
_SMALLEST_KEPT_BYTES = 1 << 22
_BLOCK_SECONDS = 10


class Recording(NamedTuple):
    """The facts about a whole recording."""

    seconds: float
    rate: int
    channels: int
    comparison: Channels = Channels()
    program: str | None = None  # the library that decodes it, unless it is read in place
    other_tracks: int = 0
    faults: Sequence[str] = ()  # each continues the file's name in a warning


class _Sound(NamedTuple):
    recording: Recording
    frames: int
    read: Callable[[int, int], Array]  # from a first frame and a count, (count, channels) float32
    may_hide_damage: bool = False  # whether only reading all of it shows that it can be read


def _unreadable(audio: Audio, cause: str) -> InputError:
    return InputError(f"{audio.source} is not readable audio ({cause}). Convert it to WAV or FLAC.")


def _open_bytes(stored: Path | bytes) -> BinaryIO:
    return stored.open("rb", buffering=0) if isinstance(stored, Path) else io.BytesIO(stored)


def _identity(stored: Path | bytes) -> str:
    """Return a name for the recording that changes when the recording does."""
    if isinstance(stored, Path):
        status = stored.stat()
        stored = repr((str(stored.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode()
    return hashlib.sha256(stored).hexdigest()[:24]


def _libsndfile(file: BinaryIO) -> Any:
    """Open the file without its name, from which libsndfile would guess. Return None if it is not for that library."""
    if _LOSSY_START.match(headers.bytes_at(file, 0, 24)):
        return None
    file.seek(0)
    try:
        return soundfile.SoundFile(file)
    except soundfile.LibsndfileError:
        return None


def _is_readable_in_place(stored: Path | bytes, _identity: str) -> bool:
    with _open_bytes(stored) as file:
        is_joined = headers.bytes_at(file, 0, 4) in (b"fLaC", b"FORM") and len(headers.part_starts(file)) > 1
        sound = None if is_joined or headers.wav_length_is_wrong(file) else _libsndfile(file)
        if sound is None:
            return False
        with sound:
            try:
                if sound.frames:
                    sound.seek(sound.frames - 1)
                return not sound.frames or len(sound.read(1)) == 1
            except soundfile.LibsndfileError:
                return False


_is_file_readable_in_place = functools.lru_cache(maxsize=1 << 12)(_is_readable_in_place)


@contextmanager
def _in_place(audio: Audio, stored: Path | bytes) -> Iterator[_Sound]:
    with _open_bytes(stored) as file, _libsndfile(file) as sound, _open_bytes(stored) as header:

        def read(first: int, count: int) -> Array:
            try:
                sound.seek(first)
                samples: Array = sound.read(count, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError as error:
                raise InputError(
                    f"{audio.source} is damaged after {first / sound.samplerate:.0f} s. Copy it again."
                ) from error
            require(np.isfinite(samples).all(), f"{audio.source} holds samples that are not numbers. Export it again.")
            return samples

        fault = headers.header_fault(header, sound.frames, sound.extra_info)
        faults = [fault] if fault and not audio.is_command else []
        recording = Recording(sound.frames / sound.samplerate, sound.samplerate, sound.channels, faults=faults)
        yield _Sound(recording, sound.frames, read, sound.format == "FLAC" or sound.subtype in ("FLOAT", "DOUBLE"))


def _decode(audio: Audio, stored: Path | bytes, copy: Path) -> ffmpeg.DecodedCopy:
    """Decode the recording into `copy`, unless that was done before."""
    description = copy.with_suffix(".json")
    if description.exists():
        return ffmpeg.DecodedCopy(**json.loads(description.read_bytes()))
    with _open_bytes(stored) as file, copy.open("wb") as output:
        try:
            decoded = ffmpeg.decode(file, output)
        except ffmpeg.UndecodableError as error:
            raise _unreadable(audio, str(error) if headers.size_of(file) else "the file is empty") from None
    if copy.stat().st_size >= _SMALLEST_KEPT_BYTES:
        description.write_text(json.dumps(dataclasses.asdict(decoded)))
    return decoded


@contextmanager
def _from_copy(audio: Audio, stored: Path | bytes, identity: str) -> Iterator[_Sound]:
    copy = scratch_folder() / f"{identity}.samples"
    with ExitStack() as stack:
        with FileLock(copy.with_name(f"{identity[:2]}.lock")):
            try:
                decoded = _decode(audio, stored, copy)
                file = stack.enter_context(copy.open("rb"))
            finally:
                if not copy.with_suffix(".json").exists():
                    copy.unlink(missing_ok=True)

        def read(first: int, count: int) -> Array:
            data = headers.bytes_at(file, 2 * decoded.channels * first, 2 * decoded.channels * count)
            samples = np.frombuffer(data, decoded.dtype).reshape(-1, decoded.channels).astype(np.float32)
            return samples / 32768 if decoded.dtype == "<i2" else samples

        recording = Recording(
            decoded.frames / decoded.rate,
            decoded.rate,
            decoded.channels,
            program=ffmpeg.version(),
            other_tracks=decoded.other_tracks,
            faults=decoded.faults,
        )
        yield _Sound(recording, decoded.frames, read)


@contextmanager
def _open(audio: Audio) -> Iterator[_Sound]:
    stored = audio.file_or_bytes()
    if isinstance(stored, Path) and not stored.is_file():
        raise _unreadable(audio, "there is no such file")
    identity = _identity(stored)
    in_place = (_is_file_readable_in_place if isinstance(stored, Path) else _is_readable_in_place)(stored, identity)
    with _in_place(audio, stored) if in_place else _from_copy(audio, stored, identity) as sound:
        yield sound


def holds_sound(path: Path) -> bool:
    """Return whether a file is audio, or video with a sound track, judged by its content."""
    with _open_bytes(path) as file:
        start = headers.bytes_at(file, 0, 1 << 12)
        if not re.search(rb"[\0-\x08\x0e-\x19]", start) or start.startswith((b"\xff\xfe", b"\xfe\xff", b"PK", b"%PDF")):
            return False
        if (sound := _libsndfile(file)) is not None:
            sound.close()
            return True
        return ffmpeg.has_sound(file)


def inspect_recording(audio: Audio) -> Recording:
    """Describe the whole recording that `audio` lies in. Raises `InputError` if it cannot be read."""
    with _open(audio) as (recording, frames, read, may_hide_damage):
        size = _BLOCK_SECONDS * recording.rate
        blocks = (read(first, size) for first in range(0, frames, size))
        if recording.channels == 1:
            for _ in blocks if may_hide_damage else ():
                pass
            return recording
        return recording._replace(comparison=compare_channels(blocks, recording.rate, recording.channels))


def require_channel(audio: Audio, recording: Recording) -> None:
    if audio.channel is not None and audio.channel >= recording.channels:
        raise InputError(f"{audio.source} has no channel {audio.channel}. Channels count from 0.")


def resampled(samples: Array, original: int, rate: int) -> Array:
    if original == rate or not len(samples):
        return samples
    from scipy.signal import resample_poly

    common = math.gcd(rate, original)
    return np.asarray(resample_poly(samples, rate // common, original // common))


def read_audio(audio: Audio, rate: int) -> Array:
    """Return (samples,) float32 at `rate`, on the scale of 16-bit integers."""
    with _open(audio) as (recording, frames, read, _):
        first = min(round(audio.start * recording.rate), frames)
        last = frames if audio.end is None else round(audio.end * recording.rate)
        channels = read(first, max(last - first, 0))
    if audio.channel is None:
        samples: Array = (channels * np.array(audio.polarity or 1, np.float32)).mean(axis=1)
    elif audio.crosstalk:
        samples = without_crosstalk(channels, recording.rate, audio.channel, audio.crosstalk)
    else:
        samples = channels[:, audio.channel]
    if not np.isfinite(samples).all():
        raise InputError(f"{audio.source} holds samples that are not numbers. Export the recording again.")
    # Some tools write float files that are already on the integer scale.
    if np.abs(samples).max(initial=0) < 16:
        samples = samples * 32768
    return resampled(samples, recording.rate, rate).astype(np.float32)
