"""What a search of a decoding graph needs from an acoustic model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model, Units
from asrlab.core.arrays import Array
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import Graph, Pronunciations


class SearchDefaults(NamedTuple):
    """The settings of Kaldi's decoder where the user sets none. The defaults are those of Kaldi's recipes."""

    lm_weight: float = 12.0
    insertion_penalty: float = 0.0
    beam: float = 13.0
    pause_probability: float = 0.5
    favoured_states: float = 1.0
    lattice_beam: float = 10.0


Scorer = Callable[[Array, float], Array]
"""From features and a scale, (frames, states) scaled log-likelihoods."""
CellScorer = Callable[[Array, Array, Array], Array]
"""From features, ascending frames and a state for each, the log-likelihood of each such cell."""


class GraphOptions(NamedTuple):
    """What shapes a decoding graph, besides its grammar and its lexicon."""

    pause_probability: float
    tuples: Array | None = None  # (count, n) word ids: if given, only these n-tuples may occur
    unknown_cost: float | None = None  # of a word that is spelt out, where the units allow that
    spelling_weight: float = 1.0  # multiplies the costs of such a word's tokens
    holds_lm: bool = True  # if not, the grammar is a word loop, and no weight is pushed towards its start


class PathEvidence(NamedTuple):
    """What is known about the best path of a search, besides its words."""

    scores: Array  # (frames,) the log-likelihoods along it
    phone_posteriors: Callable[[], Array] | None  # gives (frames,) posteriors of its phones in the lattice
    separators: Array | None  # the frames that `GraphUnits.separator_frames` found

    def scored(self, hypothesis: Hypothesis) -> Hypothesis:
        return replace(hypothesis, score=float(self.scores.sum(dtype=float)))


class GraphUnits(Units, Protocol):
    """Units from which a decoding graph can be built."""

    @property
    def pause(self) -> tuple[str, ...]:
        """The pronunciation of a pause, which stands in for a filler word in a forced alignment."""

    def compile(self, grammar: Fst, pronunciations: Pronunciations, options: GraphOptions) -> Graph:
        """Return the decoding graph of a word acceptor."""

    def hypothesis(self, path: Hypothesis, evidence: PathEvidence) -> Hypothesis:
        """Return a path's final words, with their confidences."""

    def without_lm(self, scores: Array) -> Hypothesis | None:
        """Return the words of the best unit at each frame of (frames, states) scores, if the units spell words."""

    def separator_frames(self, scores: Array) -> Array | None:
        """Return the frames whose best unit is a word separator, if the units have one."""


class FrameModel(Model):
    """A model that scores each of its states at each frame: a GMM-HMM, or a CTC network."""

    state_phones: Array  # (states,) a number for the base phone; below 0 for silence and noise

    @property
    @abstractmethod
    def units(self) -> GraphUnits: ...

    @property
    def silent(self) -> Array:
        return self.state_phones < 0

    @property
    def search_defaults(self) -> SearchDefaults:
        return SearchDefaults()

    @abstractmethod
    def scorer(self, states: Array) -> Scorer:
        """Return a scorer whose result has a column for each of `states`, which may repeat."""

    def all_scores(self, features: Sequence[Array]) -> Iterable[Array]:
        """Yield each utterance's (frames, states) log-likelihoods. Override this where a batch costs less."""
        scorer = self.scorer(np.arange(len(self.state_phones)))
        return (scorer(utterance, 1.0) for utterance in features)

    def search_scorer(self, states: Array) -> Scorer:
        """Return the scorer that steers a search of a large graph. Override this where an approximation is quicker."""
        return self.scorer(states)

    @property
    def searches_exact_scores(self) -> bool:
        """Whether `search_scorer` is no approximation, so that a lattice can keep its scores."""
        return type(self).search_scorer is FrameModel.search_scorer

    def cell_scorer(self) -> CellScorer:
        """Return a scorer for searches within lattices. Override this where chosen cells cost less than all."""
        everything = self.scorer(np.arange(len(self.state_phones)))
        return lambda features, frames, states: np.asarray(everything(features, 1.0)[frames, states])

    def label_weights(self, hypothesis: Hypothesis, silence_weight: float, confidence_power: float) -> Array:
        weights = np.where(self.silent[list(hypothesis.states)], silence_weight, 1.0)
        for (start, end), confidence in zip(hypothesis.spans, hypothesis.confidences, strict=False):
            weights[start:end] *= confidence**confidence_power
        return weights


def word_spans(starts: Array, silent: Array) -> tuple[tuple[int, int], ...]:
    """Return the words' spans from their first frames. A word lasts until the next, less the silent frames between."""
    spans = []
    for start, limit in zip(starts.tolist(), [*starts[1:].tolist(), len(silent)], strict=False):
        spoken = np.flatnonzero(~silent[start:limit])
        spans.append((start, start + int(spoken[-1]) + 1 if len(spoken) else limit))
    return tuple(spans)


def aligned_hypothesis(model: FrameModel, words: Sequence[str], states: Array, starts_word: Array) -> Hypothesis:
    """Return a hypothesis from each frame's state, and whether that state is the first of a word."""
    entered = np.append(True, (states[1:] != states[:-1]) | ~starts_word[:-1])
    starts = np.flatnonzero(starts_word & entered)
    spans = word_spans(starts, model.silent[states]) if len(starts) == len(words) else ()
    return Hypothesis(tuple(words), tuple(states.tolist()), spans)
