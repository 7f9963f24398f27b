"""Context-dependent phones as the units of a decoding graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Subword
from asrlab.core.arrays import Array
from asrlab.lexicon.model import Lexicon
from asrlab.wfst.frame_model import GraphOptions, PathEvidence
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, Pronunciations, compile_graph
from asrlab.wfst.phonetics import Phonetics


@dataclass(frozen=True)
class PhoneUnits:
    """Implements `GraphUnits` for a model whose words come from a pronunciation lexicon."""

    phonetics: Phonetics
    self_loop_scale: float
    kind = "phone"

    @property
    def phones(self) -> Sequence[str]:
        return self.phonetics.phones

    @property
    def pause(self) -> tuple[str, ...]:
        return (self.phonetics.silences[1],)

    def lexicon(self, words: Sequence[str]) -> Lexicon:
        return Lexicon({})

    def subwords(self, pronunciation: Sequence[str]) -> list[Subword]:
        marked = zip(self.phonetics.mark(pronunciation), pronunciation, strict=True)
        return [Subword(symbol, "_".join(symbol.split()), phone) for symbol, phone in marked]

    def compile(self, grammar: Fst, pronunciations: Pronunciations, options: GraphOptions) -> Graph:
        return compile_graph(
            self.phonetics,
            grammar,
            pronunciations,
            pause_probability=options.pause_probability,
            self_loop_scale=self.self_loop_scale,
            tuples=options.tuples,
            holds_lm=options.holds_lm,
        )

    def hypothesis(self, path: Hypothesis, evidence: PathEvidence) -> Hypothesis:
        """Return a path's words.

        A word's confidence is the mean posterior of its phones, where the search made a lattice.
        """
        if evidence.phone_posteriors is None:
            return path
        posteriors = evidence.phone_posteriors()
        means = (min(float(posteriors[start:end].mean()), 1) for start, end in path.spans)
        return replace(path, confidences=tuple(round(mean, 4) for mean in means))

    def without_lm(self, scores: Array) -> None:
        return None

    def separator_frames(self, scores: Array) -> None:
        return None
