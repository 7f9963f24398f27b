"""Kaldi's decoders and graph tools, from the kaldi-decoder and kaldifst wheels."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from asrlab.asr.engine import Decoder, Hypothesis, Search, aligned_hypothesis
from asrlab.asr.model import AcousticModel
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.lexicon.model import Pronunciation
from asrlab.lm.text import EOS, UNK
from asrlab.models.ctc import paths as token_paths
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.gmm.kaldi.graph import read_graph
from asrlab.wfst.best_sentences import best_sentences
from asrlab.wfst.ctc import SpellingOut, compile_ctc_graph
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, compile_graph
from asrlab.wfst.lattice import Lattice
from asrlab.wfst.rescoring import Rescorer
from asrlab.wfst.search import ALL_STATES, best_path, counting, favouring, raw_lattice
from asrlab.wfst.word_graphs import lm_acceptor, sentence_acceptor
from asrlab.workspace.hashing import ADDED

_SELF_LOOP_SCALE = 0.1
_DENSITY = 95  # arcs for each frame that a lattice keeps at most; each takes 2.7 bytes
_RESCORING_BEAM, _POSTERIOR_BEAM = 9.0, 7.0
_LARGE_GRAPH = 1_000_000  # arcs, from which some states are favoured
_HANDICAP = 0.05  # of the others, as a part of the beam
_WEIGHT_FACTORS, _PENALTY_STEPS = (1.0, 1.15, 0.87, 1.35, 0.75), (0.0, -1.0, 1.0)
_NEAR_WEIGHT, _NEAR_PENALTY = 2.0, 3.0  # a factor and a difference, within which the model's own make the lattices
_ALIGNMENT_BEAMS = (15.0, 100.0, math.inf)
_LEAST_UNKNOWN = 0.003  # the probability of a word outside an LM that says nothing of them
NO_PATH = "no path through the search space fits the speech"
_UNFINISHED = "reached no end of a sentence within the beam, so the best unfinished path stands"


@dataclass(frozen=True)
class KaldiDecoder(Decoder[AcousticModel]):
    lm_weight: float | None = None
    insertion_penalty: float | None = None
    beam: float | None = None
    max_active: int = 7000
    lattice_beam: float = 10.0
    pause_probability: float | None = None
    count_effort: bool = False
    spell_out: bool = field(default=True, metadata=ADDED)
    spelling_weight: float = field(default=0.7, metadata=ADDED)
    favoured_states: float | None = field(default=None, metadata=ADDED)
    nbest: int = field(default=1, metadata=ADDED)

    families: ClassVar[tuple[str, ...] | None] = None
    searches_lattices: ClassVar[bool] = True
    takes_graph: ClassVar[bool] = True
    takes_tuples: ClassVar[bool] = True
    makes_lattices: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lm_weight", "beam", "lattice_beam", "spelling_weight"):
            require(getattr(self, name) is None or getattr(self, name) > 0, f"decoder.{name} must be above 0.")
        require(self.max_active > 20, "decoder.max_active must be above 20.")
        require(self.nbest >= 1, "decoder.nbest must be at least 1.")
        share, pause = self.favoured_states, self.pause_probability
        require(share is None or 0 < share <= 1, "decoder.favoured_states must be above 0 and at most 1.")
        require(pause is None or 0 < pause < 1, "decoder.pause_probability must lie between 0 and 1.")

    def setting(self, name: str, model: AcousticModel) -> float:
        given = getattr(self, name)
        return float(getattr(model.search_defaults, name) if given is None else given)

    def for_lattices(self, model: AcousticModel) -> KaldiDecoder:
        """With the model's own weight and penalty where these are near, so that one set of lattices serves a sweep."""
        own = model.search_defaults
        ratio = self.setting("lm_weight", model) / own.lm_weight
        near_penalty = abs(self.setting("insertion_penalty", model) - own.insertion_penalty) <= _NEAR_PENALTY
        is_near = near_penalty and 1 / _NEAR_WEIGHT <= ratio <= _NEAR_WEIGHT
        return replace(self, lm_weight=None, insertion_penalty=None) if is_near else self

    def candidates(self, model: AcousticModel) -> tuple[tuple[float, float], ...]:
        """The weights and penalties that tuning tries, nearest first. One that is set stays as it is."""
        weight, penalty = self.setting("lm_weight", model), self.setting("insertion_penalty", model)
        factors = _WEIGHT_FACTORS if self.lm_weight is None else (1.0,)
        steps = _PENALTY_STEPS if self.insertion_penalty is None else (0.0,)
        pairs = tuple((round(weight * factor, 3), round(penalty + step, 3)) for factor in factors for step in steps)
        return pairs if len(pairs) > 1 else ()

    def version(self) -> str:
        return f"kaldi-decoder {version('kaldi-decoder')}, kaldifst {version('kaldifst')}"

    def graph_options(self) -> Any:
        spelling = self.spell_out, self.spelling_weight
        return (
            self.pause_probability
            if spelling == (KaldiDecoder.spell_out, KaldiDecoder.spelling_weight)
            else [self.pause_probability, spelling]
        )

    def compile(self, model: AcousticModel, space: SearchSpace) -> Graph:
        if isinstance(model.phonetics, Tokens):
            unknown = max(10 ** float(space.model.logprobs[0][UNK]), _LEAST_UNKNOWN)
            of_units = any(ways[0].is_unit for ways in space.lexicon.entries.values())
            is_open = self.spell_out and space.tuples is None and not of_units
            spelling_out = SpellingOut(-math.log(unknown), self.spelling_weight) if is_open else None
            grammar = lm_acceptor(space.model)
            return compile_ctc_graph(model.phonetics, grammar, space.pronunciations(), spelling_out, space.tuples)
        if space.graph is None:
            return self._compile(model, lm_acceptor(space.model), space.pronunciations(), space.tuples)
        return read_graph(model, space.graph)

    def _compile(self, model: AcousticModel, grammar: Fst, pronunciations: Any, tuples: Array | None = None) -> Graph:
        if isinstance(model.phonetics, Tokens):
            return compile_ctc_graph(model.phonetics, grammar, pronunciations, None, tuples)
        pause = self.setting("pause_probability", model)
        return compile_graph(
            model.phonetics,
            grammar,
            pronunciations,
            pause_probability=pause,
            self_loop_scale=_SELF_LOOP_SCALE,
            tuples=tuples,
        )

    def prepare(self, model: AcousticModel, space: SearchSpace, folder: Path) -> None:
        self.compile(model, space).save(folder / "graph.npz")

    def open(self, model: AcousticModel, space: SearchSpace, folder: Path) -> Search[AcousticModel]:
        # A path that stops midway could end in a forbidden tuple, or inside a word network.
        partial = space.tuples is None and (space.lm is None or not space.lm.closed.any())
        return GraphSearch(self, model, Graph.load(folder / "graph.npz"), space.words, partial)

    def search_lattice(
        self, model: AcousticModel, lattice: Lattice, logs: Array, words: Sequence[str], rescore: Rescorer | None = None
    ) -> Hypothesis:
        """Search within a lattice, given its cells' log-likelihoods.

        A word's confidence is the mean posterior of its phones, or of a network's tokens.
        """
        scores, separators = logs / np.float32(self.setting("lm_weight", model)), lattice.separators
        if rescore:
            lattice = rescore(lattice, scores, _RESCORING_BEAM)
        lattice = lattice.pruned(scores, _POSTERIOR_BEAM)
        fst, table = lattice.fst.to_native(mutable=False), lattice.table(scores)
        path = best_path(fst, table, math.inf, ALL_STATES, partial=False)
        assert path is not None, "every path of a lattice is complete"
        cells = lattice.first_cells[:-1] + path.columns
        best = aligned_hypothesis(
            model, [words[i] for i in path.words], lattice.states[cells], lattice.starts_word[cells]
        )
        if self.nbest > 1:
            sentences, costs = zip(*best_sentences(lattice, scores, self.nbest), strict=True)
            weights = np.exp(costs[0] - np.array(costs))
            shares = zip(sentences, (weights / weights.sum()).tolist(), strict=True)
            best = replace(best, rivals=tuple(Hypothesis(tuple(words[i] for i in s), posterior=p) for s, p in shares))
        if isinstance(model.phonetics, Tokens):
            best = token_paths.with_posteriors(best, model.phonetics, logs[cells])
            return token_paths.with_spelt_words(best, model.phonetics, separators)
        phones = model.state_phones[lattice.states]
        agreeing = phones == phones[cells][lattice.cell_frames]
        return best.with_support(np.bincount(lattice.cell_frames, lattice.posteriors(scores) * agreeing))

    def align(
        self, model: AcousticModel, features: Array, words: Sequence[str], ways: Sequence[Sequence[Pronunciation]]
    ) -> Hypothesis:
        """Forced alignment, over each word's pronunciations and optional pauses."""
        return replace(self.choose(model, features, words, [{"": own} for own in ways]), outputs=())

    def choose(
        self,
        model: AcousticModel,
        features: Array,
        words: Sequence[str],
        readings: Sequence[Mapping[str, Sequence[Pronunciation]]],
    ) -> Hypothesis:
        """Forced alignment that also tells which of each word's outputs was spoken."""
        choices = [(place, output, ways) for place, own in enumerate(readings) for output, ways in own.items()]
        labelled = dict(enumerate(choices, EOS + 1))
        sentence = sentence_acceptor([(place, label) for label, (place, _, _) in labelled.items()])
        graph = self._compile(model, sentence, {label: ways for label, (_, _, ways) in labelled.items()})
        scores = model.scorer(graph.states)(features, 1 / self.setting("lm_weight", model))
        for beam in _ALIGNMENT_BEAMS:
            if path := best_path(graph.fst.to_native(mutable=False), scores, beam, self.max_active, partial=False):
                aligned = aligned_hypothesis(model, words, graph.states[path.columns], graph.starts_word[path.columns])
                return replace(aligned, outputs=tuple(labelled[label][1] for label in path.words))
        return Hypothesis(tuple(words))


class GraphSearch:
    """A loaded graph."""

    def __init__(
        self, options: KaldiDecoder, model: AcousticModel, graph: Graph, words: Sequence[str], partial: bool = True
    ) -> None:
        self.options, self.words, self.partial = options, words, partial
        self.states, self.starts_word = graph.states, graph.starts_word
        cost = graph.fst.cost + np.float32(options.setting("insertion_penalty", model)) * (graph.fst.olabel > 0)
        self.fst = replace(graph.fst, cost=cost).to_native(mutable=False)
        self._favoured = options.setting("favoured_states", model) if len(cost) > _LARGE_GRAPH else 1.0

    def __call__(self, model: AcousticModel, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
        tokens = model.phonetics if isinstance(model.phonetics, Tokens) else None
        # A network gives all its outputs at once, and the greedy words need them.
        scorer = model.scorer(np.arange(len(model.state_phones)) if tokens else self.states)
        scale, hypotheses = 1 / self.options.setting("lm_weight", model), []
        for utterance in features:
            began = time.process_time()
            logs = scorer(utterance, 1.0) if tokens else None
            scores = scorer(utterance, scale) if logs is None else self.columns(logs, scale)
            scored = time.process_time()
            best = self._lattice_search(model, utterance, scores, logs) if lattices else self.search(model, scores)
            if tokens and logs is not None:
                along = logs[np.arange(len(best.states)), list(best.states)]
                best = token_paths.with_posteriors(best, tokens, along) if best.states else best
                best = token_paths.with_spelt_words(best, tokens, token_paths.separator_frames(tokens, logs))
                best = replace(best, without_lm=token_paths.greedy(tokens, logs))
            best = replace(best, seconds=time.process_time() - began, scoring_seconds=scored - began)
            if self.options.count_effort:
                self.search(model, counter := counting(scores))
                best = replace(best, effort=int(counter.used.sum()))
            hypotheses.append(best)
        return hypotheses

    def columns(self, scores: Array, scale: float) -> Array:
        """What the graph reads, from the scores of all states."""
        return np.ascontiguousarray(scores[:, self.states] * np.float32(scale))

    def search(self, model: AcousticModel, scores: Any) -> Hypothesis:
        beam = self.options.setting("beam", model)
        path = best_path(self.fst, scores, beam, self.options.max_active, self.partial)
        retry = 0.0
        if path is None:
            began = time.process_time()
            path = best_path(self.fst, scores, 3 * beam, self.options.max_active, self.partial)
            retry = time.process_time() - began
        if path is None:
            return Hypothesis(failure=NO_PATH, retry_seconds=retry)
        words = [self.words[i] for i in path.words]
        best = aligned_hypothesis(model, words, self.states[path.columns], self.starts_word[path.columns])
        best = replace(best, retry_seconds=retry)
        return best if path.finished else best.with_caveat(_UNFINISHED)

    def _lattice_search(self, model: AcousticModel, features: Array, scores: Array, logs: Array | None) -> Hypothesis:
        """`logs` are a network's outputs. The lattice keeps its own, since they are dear to compute again."""
        beam = self.options.setting("beam", model)
        searched = favouring(scores, self._favoured, _HANDICAP * beam) if self._favoured < 1 else scores
        found = raw_lattice(self.fst, searched, beam, self.options.lattice_beam, self.partial)
        found = found or raw_lattice(self.fst, scores, 1.5 * beam, self.options.lattice_beam, self.partial)
        if found is None:
            return self.search(model, scores)
        raw, finished = found
        lattice = Lattice.of(raw, self.states, self.starts_word, scores, _DENSITY)
        if logs is None:
            heard = model.cell_scorer()(features, lattice.cell_frames, lattice.states)
        else:
            heard = logs[lattice.cell_frames, lattice.states]
            assert isinstance(model.phonetics, Tokens)
            lattice = replace(lattice, scores=heard, separators=token_paths.separator_frames(model.phonetics, logs))
        best = self.options.search_lattice(model, lattice, heard, self.words)
        return replace(best if finished else best.with_caveat(_UNFINISHED), lattice=lattice)
