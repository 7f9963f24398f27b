"""The options of decoder=kaldi_bin: the programs of an installed Kaldi."""

from __future__ import annotations

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.engines.kaldi.adapter import FrameSearch
from asrlab.engines.kaldi.decoder import LatticeDecoder
from asrlab.engines.kaldi_bin.graph import LANG_FILES, lang_spellings, make_graph
from asrlab.engines.kaldi_bin.search import DECODERS, ProgramSearch
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.model import Lexicon
from asrlab.lm.text import ids_in
from asrlab.models.hmm import AcousticModel
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.models.nnet3.files import RESCORING_FILES
from asrlab.models.nnet3.model import Nnet3Model
from asrlab.transcripts.keyed import read_symbols
from asrlab.workspace.hashing import PROGRAM


@dataclass(frozen=True)
class KaldiBinDecoder(LatticeDecoder[AcousticModel]):
    lattice_beam: float | None = 6.0
    root: str | None = field(default=None, metadata=PROGRAM)

    families: ClassVar[tuple[str, ...]] = ("kaldi", "nnet3")
    rescores_given_graph: ClassVar[bool] = True
    batch_seconds: ClassVar[float] = 300  # each call loads the graph

    @property
    def programs(self) -> KaldiPrograms:
        return KaldiPrograms(self.root)

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        super().check(model, tuples=tuples)

    def configured(self, model: Any) -> Any:
        return model.with_programs(self.programs) if isinstance(model, Nnet3Model) else model

    def version(self) -> str:
        return self.programs.version(*DECODERS[True][::-1], *DECODERS[False])

    def files(self, model: AcousticModel) -> list[Path]:
        return [path for name in LANG_FILES if (path := model.files["phones.txt"].parent / name).exists()]

    def check_lexicon(self, model: AcousticModel, lexicon: Lexicon) -> None:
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

    def prepare(self, model: AcousticModel, space: SearchSpace, folder: Path) -> None:
        if space.graph is None:
            make_graph(self.programs, model, space, folder)
            return
        for name in ("HCLG.fst", "words.txt"):
            shutil.copyfile(space.graph / name, folder / name)

    def open(self, model: AcousticModel, space: SearchSpace, folder: Path) -> FrameSearch[AcousticModel]:
        labels = read_symbols(folder / "words.txt")
        ids = np.arange(len(labels), dtype=np.int32)
        if space.graph is None:
            ids = ids_in(lang_spellings(space, folder / "words.txt"), labels)
        words = [space.words[i] for i in ids]
        rescoring = {
            Path(name).name: model.files[name] for name in RESCORING_FILES if space.graph and name in model.files
        }
        graph = folder / "HCLG.fst"
        return ProgramSearch(self.programs, self.settings(model), graph, words, ids, self.timeout_for, rescoring)
