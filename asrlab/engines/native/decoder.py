"""The options of decoder=native."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from asrlab.asr.engine import LmUse
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.warnings import note
from asrlab.engines.kaldi.adapter import FrameSearch
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.kaldi.graph_search import (
    GraphSearch,
    SearchSettings,
    compile_space,
    unknown_word_cost,
    with_penalty,
)
from asrlab.engines.native.search import NativeSearch
from asrlab.engines.native.tables import Grammar, SearchGraph, with_look_ahead
from asrlab.lm.model import IMPOSSIBLE, NgramModel
from asrlab.lm.text import EOS
from asrlab.wfst.frame_model import FrameModel, GraphOptions
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, composed
from asrlab.wfst.word_graphs import lm_acceptor, tuple_acceptor, word_loop

_EXTRA_BEAM = 1.0  # on top of the model's default, since the graph looks ahead by unigrams alone


@dataclass(frozen=True)
class NativeDecoder(KaldiDecoder):
    """It has Kaldi's options. Its graph is a loop of the vocabulary, and the LM is applied during the search."""

    max_active: int = 4000

    lm_use: ClassVar[LmUse] = LmUse.DURING_SEARCH

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        if self.favoured_states is not None:
            note("decoder.favoured_states is not used: decoder.max_active limits the search of decoder=native.")

    def settings(self, model: FrameModel) -> SearchSettings:
        settings = super().settings(model)
        return settings._replace(beam=self.beam or settings.beam + _EXTRA_BEAM)

    def graph_options(self) -> Any:
        return "word loop", super().graph_options()

    def prepare(self, model: FrameModel, space: SearchSpace, folder: Path) -> None:
        settings = self.settings(model)
        if space.graph is not None:
            graph = compile_space(model, space, settings)
        else:
            unknown_cost = None if unknown_word_cost(space, settings) is None else 0.0
            options = GraphOptions(settings.pause_probability, None, unknown_cost, settings.spelling_weight, False)
            graph = model.units.compile(word_loop(len(space.words)), space.pronunciations(), options)
        graph.save(folder / "graph.npz")

    def open(self, model: FrameModel, space: SearchSpace, folder: Path) -> FrameSearch[FrameModel]:
        settings, graph = self.settings(model), Graph.load(folder / "graph.npz")
        fst = with_penalty(graph.fst, settings.insertion_penalty)
        if space.graph is not None:
            grammar = Grammar.free(len(space.words))
        else:
            unknown_cost = unknown_word_cost(space, settings)
            grammar = Grammar.of(_acceptor(space, unknown_cost), len(space.words))
            grammar = grammar._replace(look_ahead=_unigram_costs(space.model, unknown_cost))
            fst = with_look_ahead(fst, grammar.look_ahead)
        search = NativeSearch(SearchGraph.of(fst), grammar, settings.max_active, space.may_end_midway)
        return GraphSearch(settings, graph, space.words, search)


def _acceptor(space: SearchSpace, unknown_cost: float | None) -> Fst:
    """Return the LM as an acceptor with sorted arcs, under the constraint on n-tuples if there is one."""
    acceptor = lm_acceptor(space.model, unknown_cost)
    if space.tuples is None:
        return acceptor
    import kaldifst

    allowed = composed(acceptor, tuple_acceptor(space.tuples).to_native())
    kaldifst.arcsort(allowed, "ilabel")
    return Fst.from_native(allowed)


def _unigram_costs(lm: NgramModel, unknown_cost: float | None) -> Array:
    """Return each word's cost out of context. A word of a network has no unigram, and takes its best bigram."""
    logprobs = lm.logprobs[0].copy()
    if lm.order > 1 and (has_no_unigram := logprobs <= IMPOSSIBLE)[EOS + 1 :].any():
        bigrams = has_no_unigram[lm.trie.word(2)]
        np.maximum.at(logprobs, lm.trie.word(2)[bigrams], lm.logprobs[1][bigrams])
    costs = logprobs * np.float32(-np.log(10))
    costs[EOS] = unknown_cost or 0
    return costs
