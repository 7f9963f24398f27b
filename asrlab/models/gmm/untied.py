"""Likelihoods and statistics of states that each have their own Gaussians.

The unit of work is one state on a tile of `LANES` frames, with a frame in each lane of a vector. Three Gaussians are
summed at a time, which is as many as AVX2's registers hold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of, ranges, runs, subroutine
from asrlab.core.vectors import LANES, Vector, aligned_empty, any_above, exp, load, log, maximum, repeated, store
from asrlab.models.gmm.gaussians import TINY_POSTERIOR, Gaussians, Mixtures, quadratic_forms

_GROUP = 3
_IMPOSSIBLE = -1e30
_NEGLIGIBLE = 15.0  # a Gaussian this far below the best changes no float32 sum


class Densities(NamedTuple):
    """Some states' weighted Gaussians, in groups of three. Each state's last group is filled with impossible ones."""

    first_groups: Array  # (states + 1,)
    forms: Array  # (groups, 2 d + 1, 3) whose product with [x, x * x, 1] is the log of weight times density

    @classmethod
    def of(cls, mixtures: Mixtures, gaussians: Gaussians, states: Array) -> Densities:
        sizes, rows = mixtures.sizes[states], mixtures.gaussians_of(states)
        first_groups = offsets_of(-(-sizes // _GROUP))
        plain = quadratic_forms(Gaussians(gaussians.means[rows], gaussians.variances[rows]))
        plain[:, -1] += np.log(np.maximum(mixtures.weights_of(states), 1e-30))
        forms = np.zeros((first_groups[-1], plain.shape[1], _GROUP), np.float32)
        forms[:, -1] = _IMPOSSIBLE
        groups, places = np.divmod(ranges(_GROUP * first_groups[:-1], sizes), _GROUP)
        forms[groups, :, places] = plain
        return cls(first_groups, forms)


@subroutine
def _fill_tile(features: Array, frames: Array, tiles: Array, start: int) -> None:
    """Write [x, x * x] of up to `LANES` frames as (2 d, LANES). The last frame fills any lanes that are left."""
    dimension = features.shape[1]
    for lane in range(LANES):
        frame = frames[min(lane, len(frames) - 1)]
        for i in range(dimension):
            tiles[start + i * LANES + lane] = features[frame, i]
    for i in range(dimension):
        x = load(tiles, start + i * LANES)
        store(tiles, start + (dimension + i) * LANES, x * x)


@subroutine
def _group_logs(forms: Array, group: int, tiles: Array, start: int) -> tuple[Vector, Vector, Vector]:
    last = forms.shape[1] - 1
    a, b, c = repeated(forms[group, last, 0]), repeated(forms[group, last, 1]), repeated(forms[group, last, 2])
    for i in range(last):
        x = load(tiles, start + i * LANES)
        a = a + repeated(forms[group, i, 0]) * x
        b = b + repeated(forms[group, i, 1]) * x
        c = c + repeated(forms[group, i, 2]) * x
    return a, b, c


@subroutine
def _log_likelihoods(densities: Densities, state: int, tiles: Array, start: int, kept: Array) -> Vector:
    """Score a state on the tile at `start`. If `kept` has room, it gets each Gaussian's log density."""
    first, best, total = densities.first_groups[state], repeated(_IMPOSSIBLE), repeated(0.0)
    for group in range(first, densities.first_groups[state + 1]):
        a, b, c = _group_logs(densities.forms, np.uint64(group), tiles, start)  # type: ignore[arg-type]
        if len(kept):
            place = (group - first) * _GROUP * LANES
            store(kept, place, a)
            store(kept, place + LANES, b)
            store(kept, place + 2 * LANES, c)
        highest = maximum(maximum(a, b), c)
        if any_above(highest, best - repeated(_NEGLIGIBLE)):
            highest = maximum(highest, best)
            total = total * exp(best - highest) + exp(a - highest) + exp(b - highest) + exp(c - highest)
            best = highest
    return best + log(total)


class TiledScores(NamedTuple):
    """One utterance's scaled log-likelihoods. A state is scored on a tile when one of its frames is first read."""

    densities: Densities
    places: Array  # (columns,) each column's state in `densities`
    scale: np.float32
    frames: int
    tiles: Array  # flat (tiles, 2 d, LANES)
    values: Array  # flat (tiles, states, LANES)
    is_ready: Array  # (tiles, states)

    def at(self, frames: Array, columns: Array) -> Array:
        """Return the scores of some (frame, column) pairs."""
        scores = np.empty(len(frames), np.float32)
        _read_pairs(self, frames.astype(np.int64), columns.astype(np.int64), scores)
        return scores


_NO_NUMBERS, _NO_VALUES = np.zeros(0, np.int64), np.zeros(0, np.float32)
NO_TILES = TiledScores(
    Densities(_NO_NUMBERS, _NO_VALUES.reshape(0, 0, 0)),
    _NO_NUMBERS,
    np.float32(1),
    0,
    _NO_VALUES,
    _NO_VALUES,
    np.zeros((0, 0), bool),
)
"""It has the types of any other, so that one compiled search serves both kinds of scores."""


def read_scores(scores: TiledScores | Array, frames: Array, columns: Array) -> Array:
    """Return some (frame, column) pairs of tiled scores, or of a whole table."""
    return scores.at(frames, columns) if isinstance(scores, TiledScores) else np.asarray(scores[frames, columns])


@subroutine
def read_score(scores: TiledScores, frame: int | np.int64, column: int) -> np.float32:
    tile, state = np.uint64(frame) // np.uint64(LANES), np.uint64(scores.places[column])
    start = (tile * np.uint64(scores.is_ready.shape[1]) + state) * np.uint64(LANES)
    if not scores.is_ready[tile, state]:
        scores.is_ready[tile, state] = True
        tile_start = np.int64(tile) * (scores.densities.forms.shape[1] - 1) * LANES
        logs = _log_likelihoods(scores.densities, np.int64(state), scores.tiles, tile_start, scores.tiles[:0])  # type: ignore[arg-type]
        store(scores.values, start, logs * repeated(scores.scale))  # type: ignore[arg-type]
    return scores.values[start + np.uint64(frame) % np.uint64(LANES)]  # type: ignore[no-any-return]


@kernel
def _read_pairs(scores: TiledScores, frames: Array, columns: Array, result: Array) -> None:
    for i in range(len(frames)):
        result[i] = read_score(scores, frames[i], columns[i])


@kernel
def _fill_tiles(features: Array, tiles: Array) -> None:
    frames = np.arange(len(features))
    for first in range(0, len(features), LANES):
        _fill_tile(features, frames[first : first + LANES], tiles, 2 * first * features.shape[1])


@kernel
def _score_all(densities: Densities, places: Array, tiles: Array, scale: np.float32, result: Array) -> None:
    states, rows = len(densities.first_groups) - 1, densities.forms.shape[1] - 1
    of_tile = np.empty(states * LANES, np.float32)
    for first in range(0, len(result), LANES):
        for state in range(states):
            logs = _log_likelihoods(densities, state, tiles, first * rows, tiles[:0])
            store(of_tile, state * LANES, logs * repeated(scale))  # type: ignore[arg-type]
        for block in range(0, len(places), 64):  # whose rows stay in the first cache
            starts = places[block : block + 64]
            for lane in range(min(LANES, len(result) - first)):
                row = result[first + lane, block:]
                for i in range(len(starts)):
                    row[i] = of_tile[np.uint64(starts[i] * LANES + lane)]


def _tiles_of(features: Array) -> Array:
    tiles = aligned_empty(-(-len(features) // LANES) * LANES * 2 * features.shape[1])
    _fill_tiles(features, tiles)
    return tiles


class UntiedScorer:
    """Scores one stream. A result has a column for each of `states`, which may repeat."""

    def __init__(self, mixtures: Mixtures, gaussians: Gaussians, states: Array) -> None:
        distinct, self._places = np.unique(states, return_inverse=True)
        self._densities = Densities.of(mixtures, gaussians, distinct)

    def scores(self, features: Array, scale: float) -> Array:
        """Return the scaled log-likelihoods as (frames, columns)."""
        result = np.empty((len(features), len(self._places)), np.float32)
        _score_all(self._densities, self._places, _tiles_of(features), np.float32(scale), result)
        return result

    def on_demand(self, features: Array, scale: float) -> TiledScores:
        is_ready = np.zeros((-(-len(features) // LANES), len(self._densities.first_groups) - 1), bool)
        room = _tiles_of(features), aligned_empty(is_ready.size * LANES), is_ready
        return TiledScores(self._densities, self._places, np.float32(scale), len(features), *room)


class Alignment(NamedTuple):
    """Weighted frames, sorted by state."""

    first_frames: Array  # (states + 1,) places in `frames`
    first_gaussians: Array  # (states,) in the model
    frames: Array
    weights: Array  # (frames,) float32


class MomentSums(NamedTuple):
    raw: Array  # (frames, d) the features before any transform
    sums: Array  # (gaussians, 1 + 2 d) gets each Gaussian's posterior times [1, x, x * x]
    precisions: Array  # (gaussians, d) float32
    expected_precisions: Array  # (frames, d) gets each frame's posterior-weighted sum of those


@subroutine
def add_moments(moments: MomentSums, gaussian: int, frame: int, posterior: float) -> None:
    x, sums, dimension = moments.raw[frame], moments.sums[gaussian], moments.raw.shape[1]
    first, second = sums[1 : 1 + dimension], sums[1 + dimension :]
    expected, precisions = moments.expected_precisions[frame], moments.precisions[gaussian]
    sums[0] += posterior
    for i in range(dimension):
        first[i] += posterior * x[i]
        second[i] += posterior * x[i] * x[i]
    for i in range(dimension):
        expected[i] += np.float32(posterior) * precisions[i]


@kernel
def _accumulate(densities: Densities, features: Array, aligned: Alignment, moments: MomentSums, tile: Array) -> None:
    sizes = _GROUP * np.diff(densities.first_groups)
    logs, posteriors = np.empty(sizes.max() * LANES, np.float32), np.empty(LANES, np.float32)
    least = np.log(TINY_POSTERIOR)
    for state in range(len(sizes)):
        end = aligned.first_frames[state + 1]
        for first in range(aligned.first_frames[state], end, LANES):
            frames = aligned.frames[first : min(first + LANES, end)]
            _fill_tile(features, frames, tile, 0)
            total = _log_likelihoods(densities, state, tile, 0, logs)
            for m in range(sizes[state]):
                share = load(logs, m * LANES) - total
                if any_above(share, repeated(least)):
                    store(posteriors, 0, exp(share))
                    for lane in range(len(frames)):
                        if posteriors[lane] > TINY_POSTERIOR:
                            weighted = np.float64(posteriors[lane]) * aligned.weights[first + lane]
                            add_moments(moments, aligned.first_gaussians[state] + m, frames[lane], weighted)


def accumulate_untied(
    mixtures: Mixtures, gaussians: Gaussians, features: Array, states: Array, weights: Array, moments: MomentSums
) -> None:
    """Add the moments of frames whose states and weights are given. `features` are as the Gaussians score them."""
    order = np.argsort(states, kind="stable")
    distinct, counts = runs(states[order])
    aligned = Alignment(offsets_of(counts), mixtures.starts[mixtures.codebook[distinct]], order, weights[order])
    tile = aligned_empty(2 * features.shape[1] * LANES)
    _accumulate(Densities.of(mixtures, gaussians, distinct), features, aligned, moments, tile)
