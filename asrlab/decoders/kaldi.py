"""Kaldi's decoders and graph tools, from the kaldi-decoder and kaldifst wheels."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from asrlab.acoustic.protocol import AcousticModel, CellScorer
from asrlab.acoustic.tokens import Tokens
from asrlab.arrays import Array
from asrlab.decoders import token_paths
from asrlab.decoders.graphs.ctc import SpellingOut, compile_ctc_graph
from asrlab.decoders.graphs.fst import Fst
from asrlab.decoders.graphs.given import read_graph
from asrlab.decoders.graphs.hclg import Graph, compile_graph
from asrlab.decoders.graphs.lattice import Lattice
from asrlab.decoders.graphs.word_graphs import lm_acceptor, sentence_acceptor
from asrlab.decoders.protocol import Decoder, Hypothesis, Search, aligned_hypothesis
from asrlab.decoders.space import SearchSpace
from asrlab.errors import require
from asrlab.lm.text import EOS, UNK
from asrlab.text.lexicon import Pronunciation
from asrlab.workspace.hashing import ADDED

_SELF_LOOP_SCALE = 0.1
# Each pruning of the lattice revisits many frames; at Kaldi's usual 25 it takes half of the search time.
_PRUNE_INTERVAL = 500
_LATTICE_SEARCH_BEAM, _ALIGNMENT_BEAMS = 30.0, (15.0, 100.0, math.inf)
_LEAST_UNKNOWN = 0.003  # the probability of a word outside an LM that says nothing of them
_ALL_STATES = 2**31 - 1
NO_PATH = "no path through the search space fits the speech"
_UNFINISHED = "reached no end of a sentence within the beam, so the best unfinished path stands"


class _Path(NamedTuple):
    columns: Array  # the one read at each frame
    words: list[int]
    finished: bool


def _best_path(fst: Any, scores: Any, beam: float, max_active: int, partial: bool) -> _Path | None:
    import kaldi_decoder
    import kaldifst

    options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active)
    decoder = kaldi_decoder.FasterDecoder(fst, options)
    decoder.decode(kaldi_decoder.DecodableCtc(scores) if isinstance(scores, np.ndarray) else scores)
    if not (partial or decoder.reached_final()):
        return None
    found, path = decoder.get_best_path()
    _, labels, words, _ = kaldifst.get_linear_symbol_sequence(path)
    return _Path(np.array(labels) - 1, words, decoder.reached_final()) if found and labels else None


def _counting(scores: Array) -> Any:
    """A decodable that notes which likelihoods are looked up. Being Python, it is many times slower."""
    import kaldi_decoder

    class Counting(kaldi_decoder.DecodableInterface):  # type: ignore[misc]
        used = np.zeros(scores.shape, bool)

        def log_likelihood(self, frame: int, label: int) -> float:
            self.used[frame, label - 1] = True
            return float(scores.item(frame, label - 1))

        def is_last_frame(self, frame: int) -> bool:
            return frame == len(scores) - 1

        def num_frames_ready(self) -> int:
            return len(scores)

        def num_indices(self) -> int:
            return int(scores.shape[1])

    return Counting()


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
        pause = self.pause_probability
        require(pause is None or 0 < pause < 1, "decoder.pause_probability must lie between 0 and 1.")

    def setting(self, name: str, model: AcousticModel) -> float:
        given = getattr(self, name)
        return float(getattr(model.search_defaults, name) if given is None else given)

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
            is_open = self.spell_out and space.tuples is None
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
        self, model: AcousticModel, scorer: CellScorer, features: Array, lattice: Lattice, words: Sequence[str]
    ) -> Hypothesis:
        """Search within a lattice, scoring only its cells. A word's confidence is its phones' mean posterior."""
        scores = scorer(features, lattice.cell_frames, lattice.states) / self.setting("lm_weight", model)
        fst, table = lattice.fst.to_native(mutable=False), lattice.table(scores)
        path = _best_path(fst, table, _LATTICE_SEARCH_BEAM, _ALL_STATES, partial=False)
        path = path or _best_path(fst, table, math.inf, _ALL_STATES, partial=False)
        assert path is not None, "every path of a lattice is complete"
        cells = lattice.first_cells[:-1] + path.columns
        best = aligned_hypothesis(
            model, [words[i] for i in path.words], lattice.states[cells], lattice.starts_word[cells]
        )
        phones = model.state_phones[lattice.states]
        agreeing = phones == phones[cells][lattice.cell_frames]
        support = np.bincount(lattice.cell_frames, lattice.posteriors(scores) * agreeing)
        return best.with_support(support)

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
            if path := _best_path(graph.fst.to_native(mutable=False), scores, beam, self.max_active, partial=False):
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

    def __call__(self, model: AcousticModel, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
        tokens = model.phonetics if isinstance(model.phonetics, Tokens) else None
        # A network gives all its outputs at once, and the greedy words need them.
        scorer = model.scorer(np.arange(len(model.state_phones)) if tokens else self.states)
        scale, hypotheses = 1 / self.options.setting("lm_weight", model), []
        for utterance in features:
            began = time.process_time()
            logs = scorer(utterance, 1.0) if tokens else None
            scores = scorer(utterance, scale) if logs is None else self.columns(logs, scale)
            best = self._lattice_search(model, utterance, scores) if lattices else self.search(model, scores)
            if tokens and logs is not None:
                best = token_paths.with_posteriors(best, tokens, logs) if best.states else best
                best = replace(best, without_lm=token_paths.greedy(tokens, logs))
            best = replace(best, seconds=time.process_time() - began)
            if self.options.count_effort:
                self.search(model, counter := _counting(scores))
                best = replace(best, effort=int(counter.used.sum()))
            hypotheses.append(best)
        return hypotheses

    def columns(self, scores: Array, scale: float) -> Array:
        """What the graph reads, from the scores of all states."""
        return np.ascontiguousarray(scores[:, self.states] * np.float32(scale))

    def search(self, model: AcousticModel, scores: Any) -> Hypothesis:
        beam = self.options.setting("beam", model)
        path = _best_path(self.fst, scores, beam, self.options.max_active, self.partial)
        path = path or _best_path(self.fst, scores, 3 * beam, self.options.max_active, self.partial)
        if path is None:
            return Hypothesis(failure=NO_PATH)
        words = [self.words[i] for i in path.words]
        best = aligned_hypothesis(model, words, self.states[path.columns], self.starts_word[path.columns])
        return best if path.finished else best.with_caveat(_UNFINISHED)

    def _lattice_search(self, model: AcousticModel, features: Array, scores: Array) -> Hypothesis:
        import kaldi_decoder

        config = kaldi_decoder.LatticeSimpleDecoderConfig(
            beam=self.options.setting("beam", model),
            lattice_beam=self.options.lattice_beam,
            prune_interval=_PRUNE_INTERVAL,
        )
        decoder = kaldi_decoder.LatticeSimpleDecoder(self.fst, config)
        alive = decoder.decode(kaldi_decoder.DecodableCtc(scores))
        finished = alive and math.isfinite(decoder.final_relative_cost())
        if not alive or not (self.partial or finished):
            return self.search(model, scores)
        raw = decoder.get_raw_lattice()[1]
        del decoder
        lattice = Lattice.of(Fst.from_native(raw), self.states, self.starts_word)
        best = self.options.search_lattice(model, model.cell_scorer(), features, lattice, self.words)
        return replace(best if finished else best.with_caveat(_UNFINISHED), lattice=lattice)
