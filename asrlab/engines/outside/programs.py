"""decoder=command and decoder=function: the user's own program, or Python function."""

from __future__ import annotations

import functools
import importlib
import inspect
import io
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import soundfile

from asrlab.asr.lists.engine import SpeechRecogniser
from asrlab.asr.lists.sentences import NBest, SpeechSegment
from asrlab.core import process
from asrlab.core.errors import InputError, require
from asrlab.engines.outside.json_forms import sentences_in
from asrlab.workspace import plugins
from asrlab.workspace.hashing import PROGRAM, digest
from asrlab.workspace.scratch import scratch_folder

_AUDIO = "{audio}"


def wav_of(segment: SpeechSegment) -> bytes:
    """Return the segment as a 16-bit WAV file."""
    file, samples = io.BytesIO(), (segment.samples * 32768).round().clip(-32768, 32767).astype("int16")
    soundfile.write(file, samples, segment.sample_rate, format="WAV")
    return file.getvalue()


@dataclass(frozen=True)
class CommandRecogniser(SpeechRecogniser):
    """It runs once for each segment, without a shell, and prints the words or a recogniser's JSON."""

    command: str | None = field(default=None, metadata=PROGRAM)
    revision: str | None = None

    @property
    def _arguments(self) -> list[str]:
        try:
            arguments = shlex.split(self.command or "")
        except ValueError as error:
            raise InputError(f"decoder.command cannot be divided into arguments ({error}). Mend its quotes.") from None
        require(arguments, f"decoder.command is not set. Give a command such as: recognise {_AUDIO}")
        return arguments

    def version(self) -> str:
        """Return a hash of the command, with the contents of its program and of the files that it names."""
        name, *others = arguments = self._arguments
        program = shutil.which(name)
        require(program, f'decoder.command: "{name}" is no program here. Check the path, and its permissions.')
        named = [str(program), *others, *(other.partition("=")[2] for other in others)]
        return f"{Path(name).name} {digest(arguments, [Path(file) for file in named if os.path.isfile(file)])}"

    def _recognise(self, segment: SpeechSegment, file: Path) -> NBest | str:
        file.write_bytes(wav := wav_of(segment))
        command = [argument.replace(_AUDIO, str(file)) for argument in self._arguments]
        timeout = self.timeout * (1 + len(segment.samples) / segment.sample_rate)
        output = process.run(command, timeout=timeout, stdin=b"" if _AUDIO in str(self.command) else wav)
        try:
            return sentences_in(output.decode()) if re.match(rb'\s*(\[\s*)?\{\s*"', output) else output.decode()
        except ValueError as error:
            raise process.ProgramError(f"what {command[0]} printed cannot be read: {error}") from None

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest | str]:
        with tempfile.TemporaryDirectory(dir=scratch_folder()) as folder:
            return [self._recognise(segment, Path(folder, "segment.wav")) for segment in segments]


@dataclass(frozen=True)
class FunctionRecogniser(SpeechRecogniser):
    """It takes a `SpeechSegment`, and returns a text or a list of `Sentence`."""

    function: str | None = field(default=None, metadata=PROGRAM)
    revision: str | None = None

    @functools.cached_property
    def _function(self) -> Callable[[SpeechSegment], NBest | str]:
        require(
            self.function, "decoder.function is not set. Give MODULE.NAME, with the module's folder as --config-dir."
        )
        module, _, name = str(self.function).rpartition(".")
        try:
            function: Callable[[SpeechSegment], NBest | str] = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f'decoder.function: "{self.function}" cannot be imported ({error}). Give its folder as --config-dir.'
            ) from None
        require(inspect.isfunction(inspect.unwrap(function)), f'decoder.function: "{self.function}" is no function.')
        return function

    def version(self) -> str:
        return f"{self.function} {digest(plugins.identity(inspect.unwrap(self._function)))}"

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest | str]:
        return list(map(self._function, segments))
