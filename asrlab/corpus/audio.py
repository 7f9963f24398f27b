"""Reading speech from any file that libsndfile knows, or from a command's output."""

from __future__ import annotations

import io
import math
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from asrlab import process
from asrlab.arrays import Array
from asrlab.errors import InputError

_COMMAND_SECONDS = 600
# Programs that stream a WAV file cannot know its length, and write a value near 2 or 4 GB.
_UNKNOWN_LENGTH = 0x7FFF0000
# Channels count as different when this share of their energy is lost in the mix.
_DIFFERENT_CHANNELS = 0.01


@dataclass(frozen=True)
class Audio:
    """A stretch of a recording. With `is_command`, `source` is a pipeline that writes the recording."""

    source: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # None mixes all channels
    is_command: bool = False


def pipeline_output(pipeline: str) -> bytes:
    """Run `a | b | c` without a shell. A failure of any stage is noticed."""
    lexer = shlex.shlex(pipeline, posix=True, punctuation_chars=True)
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
        raise InputError(f'the command "{pipeline}" did not work: {error}. Mend the command.') from error
    return data


@contextmanager
def _open(audio: Audio) -> Iterator[Any]:
    source = io.BytesIO(pipeline_output(audio.source)) if audio.is_command else audio.source
    try:
        with soundfile.SoundFile(source) as file:
            yield file
    except (soundfile.LibsndfileError, TypeError) as error:
        empty = not audio.is_command and Path(audio.source).is_file() and Path(audio.source).stat().st_size == 0
        cause = "the file is empty" if empty else getattr(error, "error_string", "it has no header").rstrip(".")
        raise InputError(f"{audio.source} is not readable audio ({cause}). Convert it to WAV or FLAC.") from error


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
    channels_differ: bool


def _channels_differ(file: Any) -> bool:
    file.seek(0)
    apart = total = 0.0
    for block in file.blocks(1 << 18, dtype="float32", always_2d=True):
        apart += float(np.square(block - block.mean(axis=1, keepdims=True)).sum())
        total += float(np.square(block).sum())
    return apart > _DIFFERENT_CHANNELS * total


def inspect_recording(audio: Audio) -> Recording:
    """The whole recording, after checking that it can be read."""
    with _open(audio) as file:
        if not audio.is_command and _is_truncated(file, Path(audio.source)):
            raise InputError(f"{audio.source} is shorter than its header says. Copy the file again.")
        differ = file.channels > 1 and _channels_differ(file)
        return Recording(float(file.frames / file.samplerate), file.samplerate, file.channels, differ)


def recording_seconds(audio: Audio) -> float:
    recording = inspect_recording(audio)
    require_channel(audio, recording)
    return recording.seconds


def require_channel(audio: Audio, recording: Recording) -> None:
    if audio.channel is not None and audio.channel >= recording.channels:
        raise InputError(f"{audio.source} has no channel {audio.channel}. Channels count from 0.")


def read_audio(audio: Audio, rate: int) -> Array:
    """(samples,) float32 at `rate`, on the scale of 16-bit integers."""
    with _open(audio) as file:
        original = file.samplerate
        first = min(round(audio.start * original), file.frames)
        file.seek(first)
        count = -1 if audio.end is None else round(audio.end * original) - first
        channels = file.read(count, dtype="float32", always_2d=True)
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
