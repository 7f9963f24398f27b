"""Reading speech from any file that libsndfile or ffmpeg knows, or from a command's output."""

from __future__ import annotations

import functools
import io
import math
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from asrlab import process
from asrlab.arrays import Array
from asrlab.corpus import ffmpeg, parquet
from asrlab.errors import InputError

_COMMAND_SECONDS = 600
# Programs that stream a WAV file cannot know its length, and write a value near 2 or 4 GB.
_UNKNOWN_LENGTH = 0x7FFF0000
# Channels count as different when this share of their energy is lost in the mix.
_DIFFERENT_CHANNELS = 0.01
# Two microphones in a room get loud and quiet together. The two sides of a call do not.
_SAME_VOICE_CORRELATION = 0.6
_MP3_LEAD_FRAMES = 10 * 1152  # a frame draws on the bits of those before it
_SAMPLED_BLOCKS, _BLOCK_SECONDS, _LOUDNESS_SECONDS = 24, 10, 0.1


@dataclass(frozen=True)
class Audio:
    """A stretch of a recording. With `is_command`, `source` is a pipeline that writes the recording."""

    source: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # None mixes all channels
    is_command: bool = False
    row: int | None = None  # of the Parquet file `source`, which holds the recording
    offset: int | None = None  # where the recording starts in the Kaldi archive `source`
    copy: str | None = field(default=None, compare=False)  # a file with the pipeline's output

    @property
    def is_file(self) -> bool:
        """Whether `source` is the recording, and nothing else."""
        return not self.is_command and self.row is None and self.offset is None


def pipeline_output(pipeline: str) -> bytes:
    """Run `a | b | c` without a shell. A failure of any stage is noticed."""
    # Messages never reach the terminal anyway.
    lexer = shlex.shlex(re.sub(r"\s2>\s*(/dev/null|&-)(?=[\s|]|$)", "", pipeline), posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    stages: list[list[str]] = [[]]
    try:
        for token in lexer:
            if token == "|":
                stages.append([])
            elif token and not token.strip("();<>|&"):
                raise InputError(f'the command "{pipeline}" needs a shell for "{token}". Move it into a script.')
            else:
                stages[-1].append(token)
        data = b""
        for stage in filter(None, stages):
            data = process.run(stage, timeout=_COMMAND_SECONDS, stdin=data)
    except (ValueError, process.ProgramError) as error:
        raise InputError(
            f'the command "{pipeline}" did not work: {str(error).rstrip(".")}. Mend the command.'
        ) from error
    return data


class _Sound(NamedTuple):
    frames: int
    rate: int
    channels: int
    read: Callable[[int, int], Array]  # (count, channels) float32, from a first frame and a count
    file: Any = None  # libsndfile's; None where ffmpeg reads
    other_tracks: int = 0


def _read(file: Any, first: int, count: int) -> Array:
    lead = min(first, _MP3_LEAD_FRAMES) if file.format == "MP3" else 0
    file.seek(first - lead)
    return np.asarray(file.read(lead + count, dtype="float32", always_2d=True))[lead:]


def _guesses_length(file: Any, path: Path) -> bool:
    """Unless an MP3 file's first frame states its length, libsndfile guesses it, and never reads past its guess."""
    if file.format != "MP3":
        return False
    with path.open("rb") as raw:
        tag = raw.read(10)
        raw.seek(10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:])) if tag[:3] == b"ID3" else 0)
        return not re.search(rb"Xing|Info", raw.read(256))


def _unreadable(path: Path, error: Exception) -> InputError:
    empty = path.is_file() and path.stat().st_size == 0
    cause = "the file is empty" if empty else getattr(error, "error_string", "it has no header").rstrip(".")
    remedy = "Convert it to WAV or FLAC" + ("" if empty or ffmpeg.is_installed() else ", or install ffmpeg")
    return InputError(f"{path} is not readable audio ({cause}). {remedy}.")


def _archived(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        head = file.read(8)
        size = int.from_bytes(head[4:], "little")
        if head[:4] != b"RIFF" or offset + size > path.stat().st_size:
            raise InputError(f"{path} has no complete WAV file at offset {offset}. Make wav.scp and its archive again.")
        return head + file.read(size)


def _through_ffmpeg(path: Path) -> _Sound | None:
    stream = ffmpeg.probe(path)
    if stream is None:
        return None
    read = functools.partial(ffmpeg.read, path, stream)
    return _Sound(stream.frames, stream.rate, stream.channels, read, other_tracks=stream.others)


@contextmanager
def _open(audio: Audio) -> Iterator[_Sound]:
    path = Path(audio.source)
    source: Path | io.BytesIO = path
    if audio.is_command:
        source = Path(audio.copy) if audio.copy else io.BytesIO(pipeline_output(audio.source))
    elif audio.offset is not None:
        source = io.BytesIO(_archived(path, audio.offset))
    elif audio.row is not None:
        source = io.BytesIO(parquet.audio_bytes(path, audio.row))
    try:
        file = soundfile.SoundFile(source)
    except (soundfile.LibsndfileError, TypeError) as error:
        sound = _through_ffmpeg(path) if source is path else None
        if sound is None:
            raise _unreadable(path, error) from error
        yield sound
        return
    try:
        with file:
            sound = _through_ffmpeg(path) if source is path and _guesses_length(file, path) else None
            yield sound or _Sound(file.frames, file.samplerate, file.channels, functools.partial(_read, file), file)
    except soundfile.LibsndfileError as error:
        raise _unreadable(path, error) from error


def _is_truncated(file: Any, path: Path) -> bool:
    """libsndfile reads what is left of a cut file without complaint, so compare with what the header promises."""
    if file.format == "NIST":
        with path.open("rb") as raw:
            promised = re.search(rb"sample_count -i (\d+)", raw.read(1024))
        return bool(promised and int(promised[1]) > file.frames)
    sizes = re.search(r"(?:data|SSND) *: (\d+) \(should be (\d+)\)", file.extra_info)
    if sizes and int(sizes[2]) + 1 < int(sizes[1]) < _UNKNOWN_LENGTH:
        return True
    try:
        return bool(file.frames and (file.seek(file.frames - 1) < 0 or len(file.read(1)) == 0))
    except soundfile.LibsndfileError:
        return True


class Recording(NamedTuple):
    seconds: float
    rate: int
    channels: int
    channels_differ: bool = False
    voices_differ: bool = False  # the channels are not just several microphones for the same sound
    program: str | None = None  # that decodes it, where libsndfile cannot
    other_tracks: int = 0
    guessed_length: bool = False


def _compare_channels(sound: _Sound) -> tuple[bool, bool]:
    """Whether they differ at all, and whether their voices do. Of a long recording, evenly spaced blocks are read."""
    size, step = _BLOCK_SECONDS * sound.rate, max(round(_LOUDNESS_SECONDS * sound.rate), 1)
    apart = total = 0.0
    loudness = [np.zeros((0, sound.channels))]
    for first in range(0, sound.frames, max(size, sound.frames // _SAMPLED_BLOCKS)):
        block = np.nan_to_num(sound.read(first, size)).astype(np.float64)
        apart += float(np.square(block - block.mean(axis=1, keepdims=True)).sum())
        total += float(np.square(block).sum())
        loudness.append(block[: len(block) // step * step].reshape(-1, step, sound.channels).std(axis=1))
    if apart <= _DIFFERENT_CHANNELS * total:
        return False, False
    curves = np.concatenate(loudness)
    if len(curves) < 2 or not curves.std(axis=0).all():
        return True, True
    return True, bool(np.corrcoef(curves.T).min() < _SAME_VOICE_CORRELATION)


def inspect_recording(audio: Audio) -> Recording:
    """The whole recording, after checking that it can be read."""
    with _open(audio) as sound:
        is_file = audio.is_file and sound.file is not None
        guessed = is_file and _guesses_length(sound.file, Path(audio.source))
        if is_file and not guessed and _is_truncated(sound.file, Path(audio.source)):
            raise InputError(f"{audio.source} is shorter than its header says. Copy the file again.")
        differences = _compare_channels(sound) if sound.channels > 1 else (False, False)
        program = ffmpeg.version() if sound.file is None else None
        seconds = float(sound.frames / sound.rate)
        return Recording(seconds, sound.rate, sound.channels, *differences, program, sound.other_tracks, guessed)


def recording_seconds(audio: Audio) -> float:
    recording = inspect_recording(audio)
    require_channel(audio, recording)
    return recording.seconds


def require_channel(audio: Audio, recording: Recording) -> None:
    if audio.channel is not None and audio.channel >= recording.channels:
        raise InputError(f"{audio.source} has no channel {audio.channel}. Channels count from 0.")


def read_audio(audio: Audio, rate: int) -> Array:
    """(samples,) float32 at `rate`, on the scale of 16-bit integers."""
    with _open(audio) as sound:
        original = sound.rate
        first = min(round(audio.start * original), sound.frames)
        last = sound.frames if audio.end is None else round(audio.end * original)
        channels = sound.read(first, max(last - first, 0))
    samples: Array = channels.mean(axis=1) if audio.channel is None else channels[:, audio.channel]
    if not np.isfinite(samples).all():
        raise InputError(f"{audio.source} holds samples that are not numbers. Export the recording again.")
    # Some tools write float files that are already on the integer scale.
    if np.abs(samples).max(initial=0) < 16:
        samples = samples * 32768
    if original != rate and len(samples):
        from scipy.signal import resample_poly

        common = math.gcd(rate, original)
        samples = resample_poly(samples, rate // common, original // common)
    return samples.astype(np.float32)
