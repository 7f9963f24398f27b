"""The PocketSphinx library, in a worker subprocess."""

from __future__ import annotations

import itertools
import re
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from asrlab.asr.engine import LmUse
from asrlab.asr.hypothesis import Hypothesis, SearchCost
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.engines.kaldi.adapter import Decoder, FrameSearch, warn_of_probabilities
from asrlab.engines.kaldi.graph_search import SearchOutput
from asrlab.engines.numbered_words import numbered_words, word_number
from asrlab.lexicon.model import Lexicon
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.text import BOS, EOS, UNK
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.sphinx.files import write_sphinx_gaussians

_LATTICE_NAMES = {"!SENT_START": BOS, "!SENT_END": EOS}
_LEAST_POSTERIOR = 1e-7


def _word_pairs(path: Path, best: Sequence[int]) -> Array:
    """Return the words that are adjacent in an HTK lattice, across its fillers."""
    text = path.read_text()
    words = {
        node: _LATTICE_NAMES.get(w) or word_number(w) for node, w in re.findall(r"^I=(\d+)\s.*W=(\S+)", text, re.M)
    }
    following: dict[str, set[str]] = {}
    for start, end, posterior in re.findall(r"^J=\d+\sS=(\d+)\sE=(\d+)\s.*p=(\S+)", text, re.M):
        if float(posterior) >= _LEAST_POSTERIOR:
            following.setdefault(start, set()).add(end)
    reached: dict[str, set[int]] = {}
    for node in sorted(words, key=int):  # the library numbers its nodes from the end
        nexts = following.get(node, ())
        reached[node] = set().union(*({words[n]} if words[n] != UNK else reached.get(n, set()) for n in nexts))
    pairs = {(word, other) for node, word in words.items() if word != UNK for other in reached[node] if other != BOS}
    return np.array(sorted(pairs | set(itertools.pairwise([BOS, *best, EOS]))))


@dataclass(frozen=True)
class PocketSphinxDecoder(Decoder[GmmHmm]):
    """Its hypotheses come without states, and are aligned by Kaldi's decoder when adaptation needs them."""

    lm_weight: float = 9.5
    insertion_penalty: float = 0.43
    beam: float = 1e-48
    fwdflat: bool = True

    families: ClassVar[tuple[str, ...]] = ("sphinx",)
    makes_lattices: ClassVar[bool] = True
    lm_use: ClassVar[LmUse] = LmUse.UNPRUNED

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lm_weight > 0, "decoder.lm_weight must be above 0.")
        require(0 < self.beam < 1, "PocketSphinx's decoder.beam is a probability ratio, such as 1e-48.")
        require(abs(self.insertion_penalty) < 80, "decoder.insertion_penalty must lie between -80 and 80.")

    def version(self) -> str:
        return f"pocketsphinx {version('pocketsphinx')}"

    def check_lexicon(self, model: GmmHmm, lexicon: Lexicon) -> None:
        warn_of_probabilities(lexicon)

    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        import pocketsphinx

        lm = space.model.with_sentence_ends()
        while not lm.sizes[-1]:
            lm = lm.truncated(lm.order - 1)
        words, lines = numbered_words(lm), []
        for word, pronunciations in space.pronunciations().items():
            lines += [
                f"{words[word]}{f'({i})' if i > 1 else ''} {' '.join(pronunciation.phones)}\n"
                for i, pronunciation in enumerate(pronunciations, 1)
            ]
        write_text(folder / "dictionary", "".join(lines))
        write_arpa(lm, folder / "lm.arpa", words)
        logarithms = pocketsphinx.LogMath()
        loaded = pocketsphinx.NGramModel(pocketsphinx.Config(), logarithms, str(folder / "lm.arpa"))
        loaded.write(str(folder / "lm.bin"), pocketsphinx.NGramModel.str_to_type("bin"))
        (folder / "lm.arpa").unlink()
        # The library is given finished features, so that a feature transform applies with it too.
        ends = np.cumsum([0, *(stream.dimension for stream in model.gaussians)])
        streams = "/".join(f"{start}-{end - 1}" for start, end in itertools.pairwise(ends))
        size = model.dimension
        write_text(
            folder / "feat.params",
            f"-feat 1s_c\n-ceplen {size}\n-ncep {size}\n-nfilt {size + 1}\n-cmn none\n-svspec {streams}\n",
        )

    def _decode(self, decoder: Any, features: Array, words: Sequence[str], lattice: Path | None) -> SearchOutput:
        began = time.process_time()
        decoder.start_utt()
        decoder.process_cep(features.tobytes(), False, True)  # a copy, since the library writes into it
        decoder.end_utt()
        if decoder.hyp() is None:
            return SearchOutput(Hypothesis(failure="PocketSphinx found no path"))
        segments = [(word_number(s.word), s.start_frame, s.end_frame + 1, min(s.prob, 1.0)) for s in decoder.seg()]
        spoken = [segment for segment in segments if segment[0] > EOS]
        pairs = None
        if lattice is not None and (graph := decoder.get_lattice()) is not None:
            graph.write_htk(str(lattice))
            pairs = _word_pairs(lattice, [number for number, *_ in spoken])
        hypothesis = Hypothesis(
            tuple(words[number] for number, *_ in spoken),
            spans=tuple((start, end) for _, start, end, _ in spoken),
            confidences=tuple(round(posterior, 4) for *_, posterior in spoken),
            cost=SearchCost(time.process_time() - began),
        )
        return SearchOutput(hypothesis, word_pairs=pairs)

    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> FrameSearch[GmmHmm]:
        import pocketsphinx

        settings = {
            "hmm": str(model.files["mdef"].parent),
            **{
                key: str(folder / name)
                for key, name in (("dict", "dictionary"), ("lm", "lm.bin"), ("featparams", "feat.params"))
            },
            # The three passes keep the library's own ratios between their weights.
            "lw": self.lm_weight * 6.5 / 9.5,
            "fwdflatlw": self.lm_weight * 8.5 / 9.5,
            "bestpathlw": self.lm_weight,
            "wip": float(np.exp(-self.insertion_penalty)),
            "beam": self.beam,
            "fwdflat": self.fwdflat,
            "loglevel": "ERROR",
        }

        def search(model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[SearchOutput]:
            with tempfile.TemporaryDirectory() as name:
                scratch = Path(name)
                write_sphinx_gaussians(model, scratch)
                adapted = {"mean": str(scratch / "means"), "var": str(scratch / "variances"), **settings}
                # A new decoder for each utterance: one remembers its best Gaussians from the utterance before.
                return [
                    self._decode(
                        pocketsphinx.Decoder(**adapted),
                        model.transformed(f),
                        space.words,
                        scratch / "lattice" if lattices else None,
                    )
                    for f in features
                ]

        return search
