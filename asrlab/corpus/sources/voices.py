"""Speaking sentences with Piper, an outside program, in several voices."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
import soundfile

from asrlab.core import process
from asrlab.core.errors import InputError, require
from asrlab.workspace.hashing import file_hash

_REPOSITORY = "rhasspy/piper-voices"
_VOICE = re.compile(r"(([a-z]+)_[A-Z]+)-(\w+)-(\w+)")
_MARGIN_SECONDS = 0.2  # of silence at each end, which a decoder expects
_LOADING_SECONDS, _SECONDS_A_LETTER = 120, 1


def find_piper(given: str | None) -> str:
    folders = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
    program = shutil.which(given or "piper", path=folders)
    if program is None:
        raise InputError(
            f"corpus=synthesised cannot find {given or 'piper'}. Run: pip install piper-tts, or set corpus.program."
        )
    return program


def piper_version(program: str) -> list[str]:
    """Identify the program for a cache key. pip's script is the same for every version, so the package's counts too."""
    try:
        return [file_hash(Path(program)), metadata.version("piper-tts")]
    except metadata.PackageNotFoundError:
        return [file_hash(Path(program))]


def _fetched(name: str) -> Path:
    try:
        from huggingface_hub import hf_hub_download
    except ImportError:
        raise InputError("voices by name need: pip install huggingface-hub. Or give their .onnx files.") from None
    with contextlib.suppress(Exception):
        return Path(hf_hub_download(_REPOSITORY, name, local_files_only=True))
    try:
        return Path(hf_hub_download(_REPOSITORY, name))
    except Exception as error:  # the library lets its transport's errors through
        raise InputError(
            f"corpus.voices: {name} cannot be downloaded from {_REPOSITORY} ({type(error).__name__}). "
            "Check the name and the network, or give the voice's .onnx file."
        ) from None


def voice_files(voice: str) -> tuple[Path, Path]:
    """Return the files of a voice's network and settings, given a file or one of Piper's names."""
    if voice.endswith(".onnx"):
        return Path(voice), Path(f"{voice}.json")
    parts = _VOICE.fullmatch(voice)
    if parts is None:
        raise InputError(f'corpus.voices: "{voice}" is no .onnx file, and no name such as en_US-john-medium.')
    locale, language, name, quality = parts.groups()
    stem = f"{language}/{locale}/{name}/{quality}/{voice}.onnx"
    return _fetched(stem), _fetched(f"{stem}.json")


def speak(program: str, voice: tuple[Path, Path], sentences: Sequence[str], folder: Path, log: Path) -> None:
    """Write 0.wav, 1.wav and so on. Piper's random variation is off, since it takes no seed."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        command = [program, "-m", str(voice[0]), "-c", str(voice[1]), "-d", name]
        timeout = _LOADING_SECONDS + _SECONDS_A_LETTER * sum(map(len, sentences))
        lines = "".join(f"{sentence}\n" for sentence in sentences).encode()
        process.run([*command, "--noise-scale", "0", "--noise-w", "0"], timeout=timeout, log=log, stdin=lines)
        # It names each file by the time at which it wrote it.
        written = sorted(Path(name).glob("*.wav"), key=lambda path: int(path.stem))
        require(len(written) == len(sentences), f"Piper spoke {len(written)} of {len(sentences)} sentences. See {log}")
        for i, path in enumerate(written):
            path.rename(folder / f"{i}.wav")


def write_with_noise(source: Path, target: Path, snr: float, seed: int) -> None:
    """Add white noise, `snr` decibels below the speech."""
    speech, rate = soundfile.read(source)
    level = np.sqrt(np.mean(speech**2)) * 10 ** (-snr / 20) if len(speech) else 0.0
    samples = np.pad(speech, round(_MARGIN_SECONDS * rate))
    samples = samples + level * np.random.default_rng(seed).standard_normal(len(samples))
    soundfile.write(target, samples / max(2.0, float(np.abs(samples).max())), rate, "PCM_16")
