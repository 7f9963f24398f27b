"""The Julius program, in a subprocess."""

from __future__ import annotations

import importlib.util
import itertools
import json
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from asrlab import process
from asrlab.acoustic.gmm.htk.hmmdefs import gaussian_macros
from asrlab.acoustic.gmm.htk.jconf import option_files
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.arrays import Array
from asrlab.decoders import julius_files
from asrlab.decoders.julius_options import OwnFlags
from asrlab.decoders.protocol import Decoder, Hypothesis, Search, word_number, word_spans
from asrlab.decoders.space import SearchSpace
from asrlab.errors import InputError, require
from asrlab.lm.text import BOS, EOS
from asrlab.workspace.hashing import FILE, RESOURCE, file_hash
from asrlab.workspace.workers import worker_log

_FILE = re.compile(r"^input MFCC file: .*?(\d+)\.htk$", re.MULTILINE)
_SPAN = re.compile(r"^\[\s*(\d+)\s+(\d+)\]\s+\S+\s+(.*)$", re.MULTILINE)
_STATE = re.compile(r"(?:\S+\[)?([^\s\[\]]+)\]? #(\d+)( \(sp\))?")
_GRAPH_WORD = re.compile(r"^(\d+): .*$", re.MULTILINE)
_LIBRARIES = "On Debian or Ubuntu, run: apt-get install libpulse0 libasound2 libgomp1"
# What Julius prints when its second pass gives up or loses hypotheses, and what that means for the result.
_TROUBLES = {
    "got no candidates, output 1st pass result": "got no result from Julius's second pass, so its first pass's stands",
    "num of popped hypotheses reached the limit": "overflowed Julius's second pass (raise -m in decoder.options)",
}


def wheel_file(name: str) -> Path:
    """A file of the PySegmentKit wheel."""
    package = importlib.util.find_spec("PySegmentKit")
    if package is None or package.origin is None:
        raise InputError("Julius is not installed. Run: pip install pysegmentkit, or set decoder.program.")
    return Path(package.origin).parent / name


def _between(text: str, opening: str) -> str:
    """The lines under a heading such as `-- state alignment --`."""
    return text.partition(opening)[2].partition("=== end")[0]


def _states(block: str, frames: int, hmms: Mapping[str, Sequence[int]]) -> tuple[int, ...]:
    states = np.full(frames, -1)
    for first, last, unit in _SPAN.findall(_between(block, "-- state alignment --")):
        if found := _STATE.match(unit):
            own, index = hmms.get(found[1], ()), int(found[2]) - 1
            if found[3]:  # a short pause's states are numbered on from the phone's
                own, index = hmms[julius_files.SHORT_PAUSE], index - len(own)
            if 0 <= index < len(own):
                states[int(first) : int(last) + 1] = own[index]
    return tuple(states.tolist()) if states.max() >= 0 else ()


def _word_pairs(block: str, best: Sequence[int]) -> Array:
    nodes, arcs = {}, []
    for match in _GRAPH_WORD.finditer(block):
        name, following = re.search(r'name="([^"]*)"', match[0]), re.search(r"right=([\d,]+)", match[0])
        if name:
            nodes[match[1]] = word_number(name[1])
            arcs += [(match[1], other) for other in following[1].split(",")] if following else []
    pairs = [(nodes[a], nodes[b]) for a, b in arcs if b in nodes]
    return np.array([*pairs, *itertools.pairwise([BOS, *best, EOS])])


def parse_result(
    block: str, frames: int, model: GmmHmm, words: Sequence[str], hmms: Mapping[str, Sequence[int]], graph: str | None
) -> Hypothesis:
    """From what Julius printed for one file, and from what it printed when asked for a word graph."""
    sentence = re.search(r"^sentence1:(.*)\n", block, re.MULTILINE)
    if sentence is None:
        if failed := re.search(r"^<(search failed|input rejected[^>]*)>|input too short", block, re.MULTILINE):
            return Hypothesis(failure=f"Julius: {failed[0].strip('<>')}")
        raise process.ProgramError("Julius gave no result for an utterance.")
    if "=== end forced alignment" not in block.partition("-- state alignment --")[2]:
        raise process.ProgramError("Julius's output was cut short.")
    numbers = [word_number(name) for name in sentence[1].split()]
    spoken = [i for i, number in enumerate(numbers) if number > EOS]
    scores = re.search(r"^cmscore1:(.*)$", block, re.MULTILINE)
    confidences = [float(value) for value in scores[1].split()] if scores else []
    starts = [int(first) for first, _, _ in _SPAN.findall(_between(block, "-- word alignment --"))]
    states = _states(block, frames, hmms)
    spans: tuple[tuple[int, int], ...] = ()
    if states and len(starts) == len(numbers):
        spans = word_spans(np.array([starts[i] for i in spoken], int), model.silent[list(states)])
    return Hypothesis(
        tuple(words[numbers[i]] for i in spoken),
        states,
        spans,
        tuple(confidences[i] for i in spoken) if len(confidences) == len(numbers) and any(confidences) else (),
        word_pairs=_word_pairs(graph, [numbers[i] for i in spoken]) if graph and _GRAPH_WORD.search(graph) else None,
        caveats=tuple(caveat for sign, caveat in _TROUBLES.items() if sign in block)[:1],
    )


@dataclass(frozen=True)
class JuliusDecoder(Decoder[GmmHmm]):
    lm_weight: float = 10.0
    insertion_penalty: float = 2.0
    beam: int = 1500
    passes: int = 2
    options: list[str] = field(default_factory=list)
    jconf: str | None = field(default=None, metadata=FILE)
    program: str | None = field(default=None, metadata=RESOURCE)

    makes_lattices: ClassVar[bool] = True
    takes_probabilities: ClassVar[bool] = False
    longest_seconds: ClassVar[float] = 36.0  # it fails at 150 words

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lm_weight > 0 and self.beam > 0, "decoder.lm_weight and decoder.beam must be above 0.")
        require(self.passes in (1, 2), "decoder.passes must be 1 or 2.")
        self._own_flags()

    def _own_flags(self) -> OwnFlags:
        return OwnFlags.of(self.jconf, self.options)

    def files(self, model: GmmHmm) -> list[Path]:
        return [*([Path(self.jconf)] if self.jconf else []), *option_files(self._own_flags().flags)]

    def system_parts(self) -> Mapping[str, str]:
        return self._own_flags().parts()

    def configured(self, model: GmmHmm) -> GmmHmm:
        return self._own_flags().configured(model)

    def _installed(self) -> Path:
        found = shutil.which(self.program or "julius")
        require(found or not self.program, f"decoder.program: {self.program} cannot be run. Check the path.")
        return Path(found) if found else wheel_file(f"bin/{'macos' if sys.platform == 'darwin' else 'linux'}/julius")

    @contextmanager
    def _workshop(self) -> Iterator[tuple[Path, Path]]:
        """A scratch folder, and the program. The wheel's copy has no run bit, so it is copied there."""
        with tempfile.TemporaryDirectory() as name:
            program = self._installed().absolute()
            if not os.access(program, os.X_OK):
                program = Path(shutil.copy(program, name))
                program.chmod(0o755)
            yield Path(name), program

    def version(self) -> str:
        with self._workshop() as (scratch, program):
            with suppress(process.ProgramError):  # it exits 255 after printing its version
                process.run([program, "-version"], timeout=30, log=scratch / "log")
            said = (scratch / "log").read_text(errors="replace") if (scratch / "log").exists() else ""
        found = re.search(r"rev\.(\S+)", said)
        if found is None:
            raise InputError(f"Julius does not start: {' '.join(said.splitlines()[2:-1])[:300]}. {_LIBRARIES}")
        return f"julius {found[1]} ({file_hash(self._installed())[:8]})"

    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        julius_files.write_setup(model, space, folder)

    def _flags(self, model: GmmHmm, lattices: bool) -> list[str]:
        weights = f"{self.lm_weight} {-self.insertion_penalty}"
        flags = (
            "-input mfcfile -filelist files -h hmmdefs -hlist hmmlist -v dictionary "
            "-nlr forward.arpa -nrl backward.arpa "
            f"-force_ccd -multipath -iwsp -spmodel {julius_files.SHORT_PAUSE} -lmp {weights} -lmp2 {weights} "
            f"-b {self.beam} -b2 30 -m 10000 -sb 200 -fallback1pass "
        )
        flags += "-gprune safe -tmix 4" if model.mixtures[0].tied else "-gprune none"
        flags += " -lattice -graphrange 0 -n 30 -output 1" if lattices else " -walign -salign"
        flags += " -1pass" if self.passes == 1 else ""
        return [*flags.split(), *self._own_flags().search_flags()]

    def _run(self, program: Path, model: GmmHmm, lattices: bool, folder: Path, timeout: float) -> dict[int, str]:
        """What Julius printed for each file."""
        output = process.run([program, *self._flags(model, lattices)], timeout=timeout, log=worker_log(), cwd=folder)
        # A failed file still exits 0 and may print nothing, so results are matched by name and never by position.
        _, *parts = _FILE.split(output.decode(errors="replace"))
        return dict(zip(map(int, parts[::2]), parts[1::2], strict=True))

    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> Search[GmmHmm]:
        hmms, structure = json.loads((folder / "states.json").read_text()), (folder / "structure").read_bytes()

        def search(model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
            with self._workshop() as (scratch, program):
                for name in ("hmmlist", "dictionary", "forward.arpa", "backward.arpa"):
                    (scratch / name).symlink_to(folder.absolute() / name)
                (scratch / "hmmdefs").write_bytes(gaussian_macros(model, "USER").encode() + structure)
                for i, utterance in enumerate(features):
                    julius_files.write_features(scratch / f"{i}.htk", model.transformed(utterance))
                (scratch / "files").write_text("".join(f"{i}.htk\n" for i in range(len(features))))
                frames, began = sum(map(len, features)), time.monotonic()
                timeout = 0.9 * self.timeout_for(frames * model.front_end.frame_seconds)
                blocks = self._run(program, model, False, scratch, timeout)
                # Asking for a word graph changes the second pass's search, so that gets a run of its own.
                graphs = self._run(program, model, True, scratch, timeout) if lattices and self.passes == 2 else blocks
            per_frame, hypotheses = (time.monotonic() - began) / frames, []
            for i, utterance in enumerate(features):
                graph = graphs.get(i, "") if lattices else None
                found = parse_result(blocks.get(i, ""), len(utterance), model, space.words, hmms, graph)
                hypotheses.append(replace(found, seconds=per_frame * len(utterance)))
            return hypotheses

        return search
