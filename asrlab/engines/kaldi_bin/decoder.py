"""The programs of an installed Kaldi."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core import process
from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.engines.kaldi.adapter import Decoder, FrameSearch
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.model import Lexicon
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.text import EOS
from asrlab.models.gmm.kaldi.files import write_final_mdl
from asrlab.models.gmm.kaldi.phonetics import KaldiPhonetics
from asrlab.models.gmm.model import GmmHmm
from asrlab.text.normalise import fold
from asrlab.transcripts.keyed import read_symbols
from asrlab.wfst.frame_model import aligned_hypothesis
from asrlab.workspace.hashing import RESOURCE, file_hash
from asrlab.workspace.workers import worker_log

_DECODER = "gmm-latgen-faster"
_GRAPH_SECONDS = 4 * 3600
_LANG_FILES = ("words.txt", "L_disambig.fst", "phones/disambig.int")
# Each pipeline, and the file that its output goes to. These are the steps of utils/mkgraph.sh.
_GRAPH_STEPS = (
    ("arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa G.fst", None),
    (
        "fsttablecompose L_disambig.fst G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded "
        "| fstpushspecial",
        "LG.fst",
    ),
    (
        "fstcomposecontext --context-size={width} --central-position={centre} --read-disambig-syms=disambig.int "
        "--write-disambig-syms=disambig_ilabels.int ilabels LG.fst | fstarcsort --sort_type=ilabel",
        "CLG.fst",
    ),
    ("make-h-transducer --disambig-syms-out=disambig_tid.int --transition-scale=1.0 ilabels tree final.mdl", "Ha.fst"),
    (
        "fsttablecompose Ha.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols disambig_tid.int "
        "| fstrmepslocal | fstminimizeencoded",
        "HCLGa.fst",
    ),
    (
        "add-self-loops --self-loop-scale=0.1 --reorder=true final.mdl HCLGa.fst | fstconvert --fst_type=const",
        "HCLG.fst",
    ),
)


def _read_integer_table(path: Path) -> dict[int, list[int]]:
    """Read a Kaldi text archive of integers. A line without its line feed was cut short, and is left out."""
    rows = [list(map(int, line.split())) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
    return {row[0]: row[1:] for row in rows if row}


@dataclass(frozen=True)
class KaldiBinDecoder(Decoder[GmmHmm]):
    lm_weight: float = 12.0
    beam: float = 13.0
    max_active: int = 7000
    lattice_beam: float = 6.0
    root: str | None = field(default=None, metadata=RESOURCE)

    families: ClassVar[tuple[str, ...]] = ("kaldi",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            min(self.lm_weight, self.beam, self.lattice_beam, self.max_active) > 0, "decoder options must be above 0."
        )

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        super().check(model, tuples=tuples)

    def addable_words(self, words: Sequence[str]) -> Sequence[str]:
        """Return the words that the lang folder has, since the graphs can hold no others."""
        return []

    def _program(self, name: str) -> str:
        root = self.root or os.environ.get("KALDI_ROOT")
        build_folders = (
            [*Path(root).glob("src/*bin"), Path(root, "tools/openfst/bin"), Path(root, "bin")] if root else []
        )
        folders = [*map(str, build_folders), os.environ.get("PATH", "")]
        program = shutil.which(name, path=os.pathsep.join(folders if self.root else folders[::-1]))
        if program is None:
            raise InputError(
                f"Kaldi's {name} is not on PATH. Source your path.sh, set decoder.root, or use decoder=kaldi."
            )
        return os.path.abspath(program)

    def version(self) -> str:
        return f"{_DECODER} {file_hash(Path(self._program(_DECODER)))[:8]}"

    def files(self, model: GmmHmm) -> list[Path]:
        return [path for name in _LANG_FILES if (path := model.files["phones.txt"].parent / name).exists()]

    def check_lexicon(self, model: GmmHmm, lexicon: Lexicon) -> None:
        """Warn of a lexicon, since the graphs take their pronunciations from the lang folder's L_disambig.fst."""
        path = model.files["silence"].with_name("align_lexicon.txt")
        remedy = "decoder=kaldi_bin uses only those of the lang folder. Run prepare_lang.sh, or use decoder=kaldi."
        require(path.exists(), f"model.lexicon: cannot be compared with {path}, which is missing. {remedy}")
        lang_lexicon = read_lexicon(path, model.phonetics.phones, keep_case=not all(map(str.islower, lexicon.entries)))
        for word, pronunciations in lexicon.entries.items():
            same = word in lang_lexicon and {pronunciation.phones for pronunciation in pronunciations} == {
                known.phones for known in lang_lexicon[word]
            }
            require(same, f'model.lexicon: the pronunciations of "{word}" are not those in {path}. {remedy}')

    def _pipeline(self, commands: str, folder: Path, timeout: float) -> bytes:
        """Run Kaldi programs in a pipe.

        Files have short names in the working folder, since Kaldi reads spaces and bars in a name as syntax.
        """
        data = b""
        for command in commands.split("|"):
            name, *arguments = command.split()
            data = process.run(
                [self._program(name), *arguments], timeout=timeout, log=worker_log(), stdin=data, cwd=folder
            )
        return data

    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        if space.graph is not None:
            for name in ("HCLG.fst", "words.txt"):
                shutil.copyfile(space.graph / name, folder / name)
            return
        assert isinstance(model.phonetics, KaldiPhonetics)
        lang = model.files["phones.txt"].parent
        for path in (*(lang / name for name in _LANG_FILES), model.files["tree"], model.files["final.mdl"]):
            require(path.exists(), f"{path}: is needed to build a graph. Set model.lang to a complete lang folder.")
            shutil.copyfile(path, folder / path.name)
        listed = read_symbols(lang / "words.txt")
        symbols = {fold(word): word for word in listed} | {word: word for word in listed}
        lacking = [word for word in space.words[EOS + 1 :] if word not in symbols and fold(word) not in symbols]
        require(not lacking, f"{lang / 'words.txt'} lacks LM words such as {' '.join(lacking[:3])}. Use decoder=kaldi.")
        spellings = [
            *space.words[: EOS + 1],
            *(symbols.get(word) or symbols[fold(word)] for word in space.words[EOS + 1 :]),
        ]
        write_arpa(space.model.with_sentence_ends(), folder / "lm.arpa", spellings)
        for commands, output in _GRAPH_STEPS:
            data = self._pipeline(
                commands.format(width=model.phonetics.width, centre=model.phonetics.centre), folder, _GRAPH_SECONDS
            )
            if output:
                (folder / output).write_bytes(data)
        for path in list(folder.iterdir()):
            if path.name not in ("HCLG.fst", "words.txt"):
                path.unlink()

    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> FrameSearch[GmmHmm]:
        assert isinstance(model.phonetics, KaldiPhonetics)
        words, ids = read_symbols(folder / "words.txt"), model.phonetics.transition_ids
        command = (
            f"{_DECODER} --max-active={self.max_active} --beam={self.beam} --lattice-beam={self.lattice_beam} "
            f"--acoustic-scale={1 / self.lm_weight:.6f} --allow-partial=true --word-symbol-table=words.txt "
            "final.mdl HCLG.fst ark:feats.ark ark:lat.ark ark,t:hyp.int ark,t:ali.txt"
        )

        def search(model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
            with tempfile.TemporaryDirectory() as name:
                scratch, frames, began = Path(name), sum(map(len, features)), time.monotonic()
                for file in ("HCLG.fst", "words.txt"):
                    (scratch / file).symlink_to(folder.absolute() / file)
                write_final_mdl(model, scratch / "final.mdl")
                write_archive(
                    scratch / "feats.ark", ((f"{i:06d}", model.transformed(f)) for i, f in enumerate(features))
                )
                self._pipeline(command, scratch, 0.9 * self.timeout_for(frames * model.front_end.frame_seconds))
                word_table, alignments = (
                    _read_integer_table(scratch / "hyp.int"),
                    _read_integer_table(scratch / "ali.txt"),
                )
            hypotheses, per_frame = [], (time.monotonic() - began) / frames
            for i, utterance in enumerate(features):
                # The program exits 0 if any utterance succeeded, so the keys that came back decide.
                path = np.array(alignments.get(i, []), int)
                if i not in word_table or len(path) != len(utterance):
                    raise process.ProgramError(
                        f"{_DECODER} gave no complete result for an utterance. See {worker_log()}"
                    )
                best = aligned_hypothesis(
                    model, [words[w] for w in word_table[i]], ids.states[path], ids.starts_word[path]
                )
                hypotheses.append(best.with_cost(seconds=per_frame * len(utterance)))
            return hypotheses

        return search
