"""Any GMM through the Julius program."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.engines.julius import files as julius_files
from asrlab.engines.julius.options import OwnFlags
from asrlab.engines.julius.output import parse_result, word_pairs
from asrlab.engines.julius.program import julius_folder, program_version
from asrlab.engines.kaldi.adapter import Decoder, FrameSearch, warn_of_probabilities
from asrlab.engines.kaldi.graph_search import SearchOutput
from asrlab.engines.numbered_words import word_number
from asrlab.lexicon.model import Lexicon
from asrlab.lm.text import EOS
from asrlab.models.gmm.htk.jconf import option_files
from asrlab.models.gmm.model import GmmHmm
from asrlab.workspace.hashing import FILE, PROGRAM

LONGEST_SECONDS = 36.0  # it fails at 150 words


@dataclass(frozen=True)
class JuliusDecoder(Decoder[GmmHmm]):
    lm_weight: float = 10.0
    insertion_penalty: float = 2.0
    beam: int = 1500
    passes: int = 2
    options: list[str] = field(default_factory=list)
    jconf: str | None = field(default=None, metadata=FILE)
    program: str | None = field(default=None, metadata=PROGRAM)

    makes_lattices: ClassVar[bool] = True
    max_seconds: ClassVar[float] = LONGEST_SECONDS

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lm_weight > 0 and self.beam > 0, "decoder.lm_weight and decoder.beam must be above 0.")
        require(self.passes in (1, 2), "decoder.passes must be 1 or 2.")
        self._own_flags()

    def _own_flags(self) -> OwnFlags:
        return OwnFlags.of(self.jconf, self.options)

    def files(self, model: GmmHmm) -> list[Path]:
        return [*([Path(self.jconf)] if self.jconf else []), *option_files(self._own_flags().flags)]

    def check_lexicon(self, model: GmmHmm, lexicon: Lexicon) -> None:
        warn_of_probabilities(lexicon)

    def system_parts(self) -> Mapping[str, str]:
        return self._own_flags().parts()

    def configured(self, model: GmmHmm) -> GmmHmm:
        return self._own_flags().configured(model)

    def version(self) -> str:
        return f"{program_version(self.program)}, files {julius_files.VERSION}"

    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        julius_files.write_setup(model, space, folder, self.program)

    def _flags(self, model: GmmHmm, lattices: bool) -> list[str]:
        weights = f"{self.lm_weight} {-self.insertion_penalty}"
        flags = (
            "-nlr forward.arpa -nrl backward.arpa "
            f"-force_ccd -spmodel {julius_files.SHORT_PAUSE} -lmp {weights} -lmp2 {weights} "
            f"-b {self.beam} -b2 100 -s 3000 -m 30000 -sb 200 -lookuprange 10 -fallback1pass "
        )
        flags += "" if julius_files.has_pause_word(model) else "-multipath -iwsp "
        flags += "-gprune safe -tmix 4" if model.mixtures[0].tied else "-gprune none"
        flags += " -lattice -graphrange 0 -n 30 -output 1" if lattices else " -n 5 -output 1 -walign -salign"
        flags += " -1pass" if self.passes == 1 else ""
        return [*flags.split(), *self._own_flags().search_flags()]

    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> FrameSearch[GmmHmm]:
        hmms = json.loads((folder / "states.json").read_text())

        def search(model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[SearchOutput]:
            frames, began = sum(map(len, features)), time.monotonic()
            timeout = 0.9 * self.timeout_for(frames * model.front_end.frame_seconds)
            with julius_folder(self.program) as shop:
                shop.lay_out(folder, model, features)
                blocks = shop.run(self._flags(model, False), timeout)
                # Asking for a word graph changes the second pass's search, so that gets a run of its own.
                graphs = shop.run(self._flags(model, True), timeout) if lattices and self.passes == 2 else {}
            per_frame, hypotheses = (time.monotonic() - began) / frames, []
            for i, utterance in enumerate(features):
                hypothesis = parse_result(
                    blocks.get(i, ""), len(utterance), model, hmms, julius_files.SHORT_PAUSE, _is_spoken
                )
                numbers = list(map(word_number, hypothesis.words))
                words, pairs = tuple(space.words[number] for number in numbers), word_pairs(graphs.get(i, ""), numbers)
                hypothesis = replace(hypothesis, words=words, outputs=()).with_cost(seconds=per_frame * len(utterance))
                hypotheses.append(SearchOutput(hypothesis, word_pairs=pairs))
            return hypotheses

        return search


def _is_spoken(name: str) -> bool:
    return word_number(name) > EOS
