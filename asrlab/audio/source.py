"""Where a stretch of audio is: in a file, a Kaldi archive, a Parquet row or a command's output."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.audio import parquet
from asrlab.core import process
from asrlab.core.errors import InputError

_COMMAND_SECONDS = 600


@dataclass(frozen=True)
class Audio:
    """A stretch of a recording, from `start` to `end` seconds on its container's clock."""

    source: str  # a file, or with `is_command` a pipeline that writes the recording
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # counts from 0; None mixes all channels
    is_command: bool = False
    row: int | None = None  # the row of the Parquet file `source` that holds the recording
    offset: int | None = None  # the byte of the Kaldi archive `source` at which the recording starts
    copy: str | None = field(default=None, compare=False)  # a file with the pipeline's output
    polarity: tuple[int, ...] = ()  # each channel's sign in the mix, if any is inverted
    crosstalk: tuple[float, ...] = ()  # the share of each channel's power that leaks into `channel`

    @property
    def is_file(self) -> bool:
        """Whether `source` is the recording, and nothing else."""
        return not self.is_command and self.row is None and self.offset is None

    def file_or_bytes(self) -> Path | bytes:
        """Return the whole recording as it is stored."""
        if self.is_command:
            return Path(self.copy) if self.copy else pipeline_output(self.source)
        if self.offset is not None:
            return _archived_wav(Path(self.source), self.offset)
        if self.row is not None:
            return parquet.audio_bytes(Path(self.source), self.row)
        return Path(self.source)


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


def _archived_wav(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        head = file.read(8)
        size = int.from_bytes(head[4:], "little")
        if head[:4] != b"RIFF" or offset + size > path.stat().st_size:
            raise InputError(f"{path} has no complete WAV file at offset {offset}. Make wav.scp and its archive again.")
        return head + file.read(size)
