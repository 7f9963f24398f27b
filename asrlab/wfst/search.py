"""Calls into the kaldi-decoder wheel: the best path, and a lattice. Scores are (frames, labels) and scaled."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from asrlab.core.arrays import Array, kernel
from asrlab.wfst.fst import Fst

# In frames. Pruning on the way costs a quarter of the search, and serves only to bound a long utterance's memory.
_PRUNE_INTERVAL = 2000
_LARGE_GRAPH = 1_000_000  # from this many arcs, decoder.favoured_states applies
_HANDICAP = 0.05  # of the states that are not favoured, as a part of the beam
_SAMPLED = 7  # every so many states tell where the favoured ones end


class BestPath(NamedTuple):
    columns: Array  # the one read at each frame
    words: list[int]
    finished: bool


class LoadedGraph(Protocol):
    """A loaded graph that can be searched. Each search gives None if no path fits the speech."""

    takes_scores_on_demand: bool  # whether its `scores` may be those of a scorer's `on_demand`

    def best_path(self, scores: Array, beam: float) -> BestPath | None: ...

    def lattice(self, scores: Array, beam: float, lattice_beam: float) -> tuple[Fst, bool] | None:
        """Return the raw lattice, and whether its paths reach the end of a sentence."""

    def effort(self, scores: Array, beam: float) -> int:
        """Return how many of the scores a search looks up."""


class KaldiSearch:
    """Implements `LoadedGraph` with the wheel. With `partial`, a path may end before its sentence does."""

    takes_scores_on_demand = False

    def __init__(self, fst: Fst, max_active: int, partial: bool, favoured_share: float = 1.0) -> None:
        self._fst, self._max_active, self._partial = fst.to_native(mutable=False), max_active, partial
        self._favoured_share = favoured_share if len(fst.cost) > _LARGE_GRAPH else 1.0

    def best_path(self, scores: Array, beam: float) -> BestPath | None:
        return best_path(self._fst, scores, beam, self._max_active, self._partial)

    def lattice(self, scores: Array, beam: float, lattice_beam: float) -> tuple[Fst, bool] | None:
        if self._favoured_share < 1:
            favoured = favouring(scores, self._favoured_share, _HANDICAP * beam)
            if result := raw_lattice(self._fst, favoured, beam, lattice_beam, self._partial):
                return result
        return raw_lattice(self._fst, scores, beam, lattice_beam, self._partial)

    def effort(self, scores: Array, beam: float) -> int:
        self.best_path(counter := counting(scores), beam)
        return int(counter.used.sum())


def best_path(fst: Any, scores: Any, beam: float, max_active: int, partial: bool) -> BestPath | None:
    import kaldi_decoder
    import kaldifst

    options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active)
    decoder = kaldi_decoder.FasterDecoder(fst, options)
    decoder.decode(kaldi_decoder.DecodableCtc(scores) if isinstance(scores, np.ndarray) else scores)
    if not (partial or decoder.reached_final()):
        return None
    has_path, path = decoder.get_best_path()
    _, labels, words, _ = kaldifst.get_linear_symbol_sequence(path)
    return BestPath(np.array(labels) - 1, words, decoder.reached_final()) if has_path and labels else None


def raw_lattice(fst: Any, scores: Array, beam: float, lattice_beam: float, partial: bool) -> tuple[Fst, bool] | None:
    """Search, and return the raw lattice and whether its paths reach the end of a sentence."""
    import kaldi_decoder

    config = kaldi_decoder.LatticeSimpleDecoderConfig(beam, lattice_beam, _PRUNE_INTERVAL)
    decoder = kaldi_decoder.LatticeSimpleDecoder(fst, config)
    alive = decoder.decode(kaldi_decoder.DecodableCtc(scores))
    finished = alive and math.isfinite(decoder.final_relative_cost())
    if not alive or not (partial or finished):
        return None
    return Fst.from_native(decoder.get_raw_lattice()[1]), finished


@kernel
def _lower(scores: Array, bounds: Array, handicap: float, lowered: Array) -> None:
    for t in range(len(scores)):
        for label in range(scores.shape[1]):
            lowered[t, label] = scores[t, label] - np.float32(handicap) * (scores[t, label] < bounds[t])


def favouring(scores: Array, share: float, handicap: float) -> Array:
    """Lower all but each frame's best `share` of the scores, so that paths outside them soon leave the beam.

    This stands in for `max_active`, which the wheel's lattice search lacks.
    """
    sample, lowered = scores[:, ::_SAMPLED], np.empty_like(scores)
    place = min(int(sample.shape[1] * (1 - share)), sample.shape[1] - 1)
    _lower(scores, np.partition(sample, place, axis=1)[:, place].copy(), handicap, lowered)
    return lowered


def counting(scores: Array) -> Any:
    """Return a decodable that notes which likelihoods are looked up. Being Python, it is many times slower."""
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
