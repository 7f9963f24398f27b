"""Building a decoding graph, and turning its search into hypotheses and lattices."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.lm.text import UNK
from asrlab.models.gmm.kaldi.graph import read_graph
from asrlab.models.gmm.likelihood import DenseScorer
from asrlab.models.gmm.untied import read_scores
from asrlab.wfst.frame_model import FrameModel, GraphOptions, GraphUnits, PathEvidence, aligned_hypothesis
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph
from asrlab.wfst.lattice import StateLattice
from asrlab.wfst.search import KaldiSearch, LoadedGraph
from asrlab.wfst.word_graphs import lm_acceptor

# A lattice of this beam keeps at most so many arcs a frame, each of 2.7 bytes. The limit grows with the beam's square.
_USUAL_BEAM, _DENSITY = 6.0, 39
_LEAST_UNKNOWN = 0.003  # the probability of a word outside an LM that has none for <unk>
NO_PATH = "no path through the search space fits the speech"
_UNFINISHED = "reached no end of a sentence within the beam, so the best unfinished path stands"


class SearchSettings(NamedTuple):
    """The options of decoder=kaldi, with the model's defaults filled in."""

    lm_weight: float
    insertion_penalty: float
    beam: float
    pause_probability: float
    favoured_states: float
    lattice_beam: float
    max_active: int = 7000
    count_effort: bool = False
    spell_out: bool = True
    spelling_weight: float = 0.7

    @property
    def weights(self) -> Weights:
        return Weights(self.lm_weight, self.insertion_penalty)


class SearchOutput(NamedTuple):
    """What a `Decoder`'s search gives for one utterance, when it has more than a hypothesis."""

    hypothesis: Hypothesis
    lattice: StateLattice | None = None  # if set, its best path gives the words
    word_pairs: Array | None = None  # (count, 2) ids of the words that are adjacent in a word lattice


def unknown_word_cost(space: SearchSpace, settings: SearchSettings) -> float | None:
    """Return the LM cost of a word that is spelt out, or None if the search space allows no such word."""
    # Either all words of a lexicon are single phones or tokens, or none is, so the first one tells.
    first_entry = next(iter(space.lexicon.entries.values()), ())
    words_are_units = any(pronunciation.is_unit for pronunciation in first_entry)
    if not settings.spell_out or space.tuples is not None or words_are_units:
        return None
    return -math.log(max(10 ** float(space.model.logprobs[0][UNK]), _LEAST_UNKNOWN))


def compile_space(model: FrameModel, space: SearchSpace, settings: SearchSettings) -> Graph:
    """Return the decoding graph of a search space."""
    if space.graph is not None:
        return read_graph(model, space.graph)
    unknown_cost = unknown_word_cost(space, settings)
    options = GraphOptions(settings.pause_probability, space.tuples, unknown_cost, settings.spelling_weight)
    return model.units.compile(lm_acceptor(space.model), space.pronunciations(), options)


def with_penalty(fst: Fst, insertion_penalty: float) -> Fst:
    return replace(fst, cost=fst.cost + np.float32(insertion_penalty) * (fst.olabel > 0))


class GraphSearch:
    """Scores utterances, and has `search` find their paths through `graph`."""

    def __init__(self, settings: SearchSettings, graph: Graph, words: Sequence[str], search: LoadedGraph) -> None:
        self.settings, self.words, self.beam_search = settings, words, search
        self.states, self.starts_word = graph.states, graph.starts_word

    @classmethod
    def with_kaldi(cls, settings: SearchSettings, graph: Graph, words: Sequence[str], partial: bool = True) -> Self:
        fst = with_penalty(graph.fst, settings.insertion_penalty)
        return cls(settings, graph, words, KaldiSearch(fst, settings.max_active, partial, settings.favoured_states))

    def _scores(self, model: FrameModel, features: Sequence[Array]) -> Iterator[tuple[Array, Array | None]]:
        """Yield each utterance's scaled columns. A network's own outputs come too, since they are dear to compute."""
        scale = 1 / self.settings.lm_weight
        if model.has_costly_passes:
            yield from ((self.columns(scores, scale), scores) for scores in model.all_scores(features))
        else:
            scorer: Any = model.search_scorer(self.states)
            if isinstance(scorer, DenseScorer) and self.beam_search.takes_scores_on_demand:
                scorer = scorer.on_demand
            yield from ((scorer(utterance, scale), None) for utterance in features)

    def __call__(self, model: FrameModel, features: Sequence[Array], lattices: bool) -> list[SearchOutput]:
        outputs, began = [], time.process_time()
        for scores, all_scores in self._scores(model, features):
            scoring_seconds = time.process_time() - began
            output = self._lattice_search(scores) if lattices else None
            if output and all_scores is None and model.searches_exact_scores:
                output = self._with_searched_scores(output, scores)
            output = output or SearchOutput(self.search(model, scores))
            if all_scores is not None:
                output = _with_network_scores(output, model.units, all_scores)
            hypothesis = output.hypothesis.with_cost(
                seconds=time.process_time() - began, scoring_seconds=scoring_seconds
            )
            if self.settings.count_effort:
                hypothesis = hypothesis.with_cost(effort=self.beam_search.effort(scores, self.settings.beam))
            outputs.append(output._replace(hypothesis=hypothesis))
            began = time.process_time()
        return outputs

    def _with_searched_scores(self, output: SearchOutput, scores: Array) -> SearchOutput:
        assert output.lattice is not None
        lattice, column_of = output.lattice, np.zeros(self.states.max() + 1, np.int64)
        column_of[self.states] = np.arange(len(self.states))
        scaled = read_scores(scores, lattice.cell_frames, column_of[lattice.states])
        return output._replace(lattice=replace(lattice, scores=scaled * np.float32(self.settings.lm_weight)))

    def columns(self, scores: Array, scale: float) -> Array:
        """Return the scaled columns that the graph reads, from the (frames, states) scores of all states."""
        return np.ascontiguousarray(scores[:, self.states] * np.float32(scale))

    def search(self, model: FrameModel, scores: Array) -> Hypothesis:
        """Return the best path. If none survives the beam, a wider one is tried."""
        path, retry_seconds = self.beam_search.best_path(scores, self.settings.beam), 0.0
        if path is None:
            began = time.process_time()
            path = self.beam_search.best_path(scores, 3 * self.settings.beam)
            retry_seconds = time.process_time() - began
        if path is None:
            return Hypothesis(failure=NO_PATH).with_cost(retry_seconds=retry_seconds)
        words = [self.words[i] for i in path.words]
        best = aligned_hypothesis(model, words, self.states[path.columns], self.starts_word[path.columns])
        scaled = read_scores(scores, np.arange(len(path.columns)), path.columns).sum(dtype=float)
        best = replace(best, score=float(scaled) * self.settings.lm_weight).with_cost(retry_seconds=retry_seconds)
        return best if path.finished else best.with_caveat(_UNFINISHED)

    def _lattice_search(self, scores: Array) -> SearchOutput | None:
        beam, lattice_beam = self.settings.beam, self.settings.lattice_beam
        result = self.beam_search.lattice(scores, beam, lattice_beam)
        result = result or self.beam_search.lattice(scores, 1.5 * beam, lattice_beam)
        if result is None:
            return None
        raw, finished = result
        density = _DENSITY * (lattice_beam / _USUAL_BEAM) ** 2
        lattice = StateLattice.of(raw, self.states, self.starts_word, functools.partial(read_scores, scores), density)
        return SearchOutput(Hypothesis(caveats=() if finished else (_UNFINISHED,)), lattice)


def _with_network_scores(output: SearchOutput, units: GraphUnits, scores: Array) -> SearchOutput:
    """Add what the (frames, states) scores of all states tell: confidences, spelt words and the words without an LM."""
    hypothesis, lattice, separators = output.hypothesis, output.lattice, units.separator_frames(scores)
    if lattice is not None:
        lattice = replace(lattice, scores=scores[lattice.cell_frames, lattice.states], separators=separators)
    elif hypothesis.states:
        along_path = scores[np.arange(len(hypothesis.states)), list(hypothesis.states)]
        evidence = PathEvidence(along_path, None, separators)
        hypothesis = evidence.scored(units.hypothesis(hypothesis, evidence))
    return SearchOutput(hypothesis.with_alternatives(without_lm=units.without_lm(scores)), lattice)
