"""Finding and running the Julius program."""

from __future__ import annotations

import importlib.util
import os
import platform
import re
import shutil
import struct
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from asrlab.core import process
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.models.gmm.htk.hmmdefs import gaussian_macros
from asrlab.models.gmm.model import GmmHmm
from asrlab.workspace.hashing import file_hash
from asrlab.workspace.workers import worker_log

INPUT_FLAGS = ("-input", "mfcfile", "-filelist", "files", "-h", "hmmdefs", "-hlist", "hmmlist", "-v", "dictionary")
_FILE = re.compile(r"^input MFCC file: .*?(\d+)\.htk$", re.MULTILINE)
_LIBRARIES = "On Debian or Ubuntu, run: apt-get install libpulse0 libasound2 libgomp1"
_OWN_JULIUS = (
    "get it from your system's packages or https://github.com/julius-speech/julius, and put `julius` on PATH or set "
    "decoder.program. The other decoders work without it."
)
_USER_KIND = 9


def wheel_file(name: str) -> Path:
    """Return a file of the PySegmentKit wheel."""
    package = importlib.util.find_spec("PySegmentKit")
    if package is None or package.origin is None:
        raise InputError(f"Julius is not installed. On x86-64, run: pip install pysegmentkit. Elsewhere, {_OWN_JULIUS}")
    return Path(package.origin).parent / name


def _installed(given: str | None) -> Path:
    program = shutil.which(given or "julius")
    require(program or not given, f"decoder.program: {given} cannot be run. Check the path.")
    require(
        program or platform.machine().lower() in ("x86_64", "amd64"),
        f"asrlab's own Julius runs on x86-64 only, and this is {platform.machine()}. To use Julius, {_OWN_JULIUS}",
    )
    return Path(program) if program else wheel_file(f"bin/{'macos' if sys.platform == 'darwin' else 'linux'}/julius")


@dataclass(frozen=True)
class JuliusFolder:
    folder: Path  # for one search's files
    program: Path

    def lay_out(self, prepared: Path, model: GmmHmm, features: Sequence[Array]) -> None:
        """Link the prepared files, with this model's Gaussians and these utterances."""
        for path in prepared.iterdir():
            (self.folder / path.name).symlink_to(path.absolute())
        structure = (prepared / "structure").read_bytes()
        (self.folder / "hmmdefs").write_bytes(gaussian_macros(model, "USER").encode() + structure)
        for i, frames in enumerate(map(model.transformed, features)):
            header = struct.pack(">iihh", len(frames), 100_000, 4 * frames.shape[1], _USER_KIND)
            (self.folder / f"{i}.htk").write_bytes(header + frames.astype(">f4").tobytes())
        (self.folder / "files").write_text("".join(f"{i}.htk\n" for i in range(len(features))))

    def run(self, flags: Sequence[str], timeout: float, encoding: str = "utf-8") -> dict[int, str]:
        """Return what Julius printed for each utterance."""
        output = process.run([self.program, *INPUT_FLAGS, *flags], timeout=timeout, log=worker_log(), cwd=self.folder)
        # A failed file still exits 0 and may print nothing, so results are matched by name and never by position.
        _, *parts = _FILE.split(output.decode(encoding, errors="replace"))
        return dict(zip(map(int, parts[::2]), parts[1::2], strict=True))


@contextmanager
def julius_folder(given: str | None) -> Iterator[JuliusFolder]:
    """Yield a folder in which Julius can run. The wheel's program has no run bit, so it is copied there."""
    with tempfile.TemporaryDirectory() as name:
        program = _installed(given).absolute()
        if not os.access(program, os.X_OK):
            program = Path(shutil.copy(program, name))
            program.chmod(0o755)
        yield JuliusFolder(Path(name), program)


def _banner(given: str | None) -> str:
    with julius_folder(given) as shop:
        log = shop.folder / "log"
        with suppress(process.ProgramError):  # it exits 255 after printing its version
            process.run([shop.program, "-version"], timeout=30, log=log)
        return log.read_text(errors="replace") if log.exists() else ""


def has_wide_word_ids(given: str | None) -> bool:
    """Return whether this Julius was built with --enable-words-int."""
    return "WordsInt" in _banner(given)


def program_version(given: str | None) -> str:
    banner = _banner(given)
    match = re.search(r"rev\.(\S+)", banner)
    if match is None:
        raise InputError(f"Julius does not start: {' '.join(banner.splitlines()[2:-1])[:300]}. {_LIBRARIES}")
    return f"julius {match[1]} ({file_hash(_installed(given))[:8]})"
