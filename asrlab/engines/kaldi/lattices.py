"""Searching a state lattice with Kaldi's decoder."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import RescoringLm
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.engines.kaldi.graph_search import GraphSearch, SearchSettings, compile_space
from asrlab.lm.text import BOS, EOS
from asrlab.wfst.best_sentences import best_sentences
from asrlab.wfst.frame_model import FrameModel, PathEvidence, aligned_hypothesis
from asrlab.wfst.lattice import StateLattice
from asrlab.wfst.rescoring import Rescorer

_RESCORING_BEAM, _TUNING_BEAM, _POSTERIOR_BEAM = 9.0, 9.0, 7.0
_rescorer = functools.lru_cache(maxsize=1)(Rescorer)


@functools.lru_cache(maxsize=1)
def _word_ids(space: SearchSpace) -> dict[str, int]:
    return {word: i for i, word in enumerate(space.words)}


@dataclass(frozen=True, eq=False)
class ScoredLattice:
    """Implements `Lattice` for a state lattice and one model's likelihoods."""

    lattice: StateLattice
    likelihoods: Array  # (cells,) natural logs, not scaled
    model: FrameModel
    space: SearchSpace
    built_in_penalty: float  # the insertion penalty that the lattice's costs already hold
    complete: Callable[[Hypothesis], Hypothesis]  # adds the word times and output forms that a path lacks
    rescorer: Rescorer | None = None

    def with_lm(self, lm: RescoringLm) -> ScoredLattice:
        return replace(self, rescorer=_rescorer(self.space.model, lm.ngrams))

    def with_bonus(self, bonus: Mapping[str, float]) -> ScoredLattice:
        costs, ids = np.zeros(len(self.space.words), np.float32), _word_ids(self.space)
        known = [word for word in bonus if word in ids]
        costs[[ids[word] for word in known]] = [-bonus[word] for word in known]
        return replace(self, lattice=self.lattice.with_word_costs(costs))

    def narrowed(self, weights: Weights) -> ScoredLattice:
        scores = self.likelihoods / np.float32(weights.lm_weight)
        lattice = self.rescorer(self.lattice, scores, _TUNING_BEAM) if self.rescorer else self.lattice
        return _NarrowedLattice(**vars(replace(self, lattice=lattice.pruned(scores, _TUNING_BEAM), rescorer=None)))

    def save(self, path: Path) -> None:
        self.lattice.save(path)

    def _weighted(self, weights: Weights) -> tuple[StateLattice, Array]:
        """Return the rescored and pruned lattice at these weights, and its cells' scaled scores."""
        lattice, scores = self.lattice, self.likelihoods / np.float32(weights.lm_weight)
        if extra_penalty := weights.insertion_penalty - self.built_in_penalty:
            lattice = lattice.with_word_costs(extra_penalty * (np.arange(len(self.space.words)) > 0))
        if self.rescorer:
            lattice = self.rescorer(lattice, scores, _RESCORING_BEAM)
        return lattice.pruned(scores, _POSTERIOR_BEAM), scores

    def _words(self, ids: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.space.words[i] for i in ids)

    def best(self, weights: Weights) -> Hypothesis:
        lattice, scores = self._weighted(weights)
        cells, words = lattice.best_path(scores)
        best = aligned_hypothesis(
            self.model, self._words(words.tolist()), lattice.states[cells], lattice.starts_word[cells]
        )

        def phone_posteriors() -> Array:
            phones = self.model.state_phones[lattice.states]
            agrees = phones == phones[cells][lattice.cell_frames]
            return np.bincount(lattice.cell_frames, lattice.posteriors(scores) * agrees)

        evidence = PathEvidence(self.likelihoods[cells], phone_posteriors, lattice.separators)
        return evidence.scored(self.model.units.hypothesis(self.complete(best), evidence))

    def nbest(self, weights: Weights, count: int) -> list[tuple[Hypothesis, float]]:
        sentences, costs = zip(*best_sentences(*self._weighted(weights), count), strict=True)
        likelihoods = np.exp(costs[0] - np.array(costs))
        posteriors = (likelihoods / likelihoods.sum()).tolist()
        return [(Hypothesis(self._words(ids)), p) for ids, p in zip(sentences, posteriors, strict=True)]


class _NarrowedLattice(ScoredLattice):
    """Most weights give a sentence that others gave, so its times and confidences are found only once."""

    @functools.cached_property
    def _known(self) -> tuple[Callable[[float, float], bytes], dict[bytes, Hypothesis]]:
        return self.lattice.word_finder(self.likelihoods), {}

    def best(self, weights: Weights) -> Hypothesis:
        find_words, hypotheses = self._known
        words = find_words(1 / weights.lm_weight, float(weights.insertion_penalty - self.built_in_penalty))
        if words not in hypotheses:
            hypotheses[words] = super().best(weights)
        return hypotheses[words]


def expand_word_pairs(
    pairs: Array, model: FrameModel, features: Array, space: SearchSpace, settings: SearchSettings
) -> StateLattice | None:
    """Turn another decoder's word lattice into a state lattice, by searching a small graph of its word pairs."""
    used = np.union1d(pairs, np.arange(EOS + 1))
    lm = space.model.restricted(np.isin(np.arange(len(space.words)), used))
    # The empty sentence keeps the graph from being empty.
    tuples = np.unique(np.searchsorted(used, np.vstack([pairs, [BOS, EOS]])), axis=0)
    graph = compile_space(model, SearchSpace(space.lexicon, lm, tuples=tuples), settings)
    graph = replace(graph, fst=replace(graph.fst, olabel=used[graph.fst.olabel].astype(np.int32)))
    search = GraphSearch.with_kaldi(settings._replace(beam=settings.beam + 4), graph, space.words)
    (output,) = search(model, [features], True)
    return output.lattice
