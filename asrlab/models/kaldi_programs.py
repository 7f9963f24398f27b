"""Finding the programs of an installed Kaldi, and running them in a scratch folder."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from asrlab.core import process
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError
from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.workspace.hashing import RESOURCE, file_hash
from asrlab.workspace.workers import worker_log

INSTALL_COMMAND = 'conda install -c conda-forge "kaldi=*=cpu*"'


@dataclass(frozen=True)
class KaldiPrograms:
    root: str | None = field(default=None, metadata=RESOURCE)  # a Kaldi checkout, or a conda prefix

    def _search_path(self) -> str:
        def folders(root: str | Path | None) -> list[Path]:
            return [*Path(root).glob("src/*bin"), Path(root, "tools/openfst/bin"), Path(root, "bin")] if root else []

        # scripts/setup installs Kaldi into a prefix inside the Python environment.
        roots = os.environ.get("KALDI_ROOT"), os.environ.get("CONDA_PREFIX"), Path(sys.prefix, "kaldi")
        places = [*folders(self.root), os.environ.get("PATH"), *(folder for root in roots for folder in folders(root))]
        return os.pathsep.join(map(str, filter(None, places)))

    def find(self, name: str) -> Path:
        program = shutil.which(name, path=self._search_path())
        if program is None:
            raise InputError(
                f"Kaldi's {name} is not on PATH, in KALDI_ROOT or in the conda environment. "
                f"Source your path.sh, or install Kaldi with: {INSTALL_COMMAND}"
            )
        return Path(os.path.abspath(program))

    def version(self, *names: str) -> str:
        """Check that all these programs are there, and return what stands for the first one's version."""
        first, *_ = map(self.find, names)
        return f"{names[0]} {file_hash(first)[:8]}"

    @contextlib.contextmanager
    def scratch(self, timeout: float, files: Mapping[str, Path]) -> Iterator[KaldiFolder]:
        """Yield a temporary folder in which `files` have short names, since Kaldi reads spaces and bars as syntax."""
        with tempfile.TemporaryDirectory(prefix="asrlab-") as name:
            for short_name, path in files.items():
                Path(name, short_name).symlink_to(path.absolute())
            yield KaldiFolder(self, Path(name), timeout)


@dataclass(frozen=True)
class KaldiFolder:
    """A working folder for Kaldi's programs. In its tables, the utterances' keys are their numbers."""

    programs: KaldiPrograms
    path: Path
    timeout: float  # for each program

    def run(self, pipeline: str) -> bytes:
        """Run programs that are joined by bars, and return the last one's output. No shell takes part."""
        data = b""
        for command in pipeline.split("|"):
            name, *arguments = command.split()
            program = self.programs.find(name)
            data = process.run([program, *arguments], timeout=self.timeout, log=worker_log(), stdin=data, cwd=self.path)
        return data

    def write_matrices(self, name: str, matrices: Iterable[Array]) -> None:
        write_archive(self.path / name, ((str(i), matrix) for i, matrix in enumerate(matrices)))

    def write_spk2utt(self, count: int) -> None:
        """Write the file spk2utt, in which one speaker has all the utterances."""
        (self.path / "spk2utt").write_text(f"speaker {' '.join(map(str, range(count)))}\n")

    def read_matrices(self, name: str, count: int) -> list[Array]:
        import kaldi_native_io

        with kaldi_native_io.SequentialFloatMatrixReader(f"ark:{self.path / name}") as reader:
            matrices = [np.array(matrix) for _, matrix in reader]
        if len(matrices) != count:
            raise process.ProgramError(
                f"Kaldi gave {name} for {len(matrices)} of {count} utterances. See {worker_log()}"
            )
        return matrices

    def read_integers(self, name: str) -> dict[int, list[int]]:
        """Read a text table of integers. A line without its line feed was cut short, and is left out."""
        path = self.path / name
        rows = [list(map(int, line.split())) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
        return {row[0]: row[1:] for row in rows if row}
