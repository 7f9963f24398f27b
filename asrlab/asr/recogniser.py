"""The value that holds all that turns audio into words."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asrlab.asr.engine import Engine
from asrlab.asr.hypothesis import Weights
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.text.normalise import Normaliser


class SpaceFiles(NamedTuple):
    """Where a recogniser's search space lies."""

    folder: Path  # what `SearchSpace.save` wrote
    prepared: Path  # what `Engine.prepare` wrote
    given_graph: Path | None = None  # the graph folder of a Kaldi system, in place of an LM
    rescoring_lm: Path | None = None  # the .npz file of the LM that rescores the lattices
    lexicon: Path | None = None  # a `SearchSpace` with the whole lexicon, for aligning words outside the LM

    def load(self) -> SearchSpace:
        return SearchSpace.load(self.folder, self.given_graph)


class Hashes(NamedTuple):
    """What stands for a recogniser in the keys of cached stages."""

    model: str
    lattices: str  # of all that shapes the lattices, which other LMs and weights may share
    words: str  # of all that shapes the final words


@dataclass(frozen=True, eq=False)
class Recogniser:
    """A model, an engine, a search space and a normaliser. It holds no speech, and knows no config or cache."""

    model: Model
    engine: Engine
    space: SpaceFiles
    normaliser: Normaliser
    hashes: Hashes
    # If set, every search makes lattices with these options, and the words come from rescoring them.
    lattice_engine: Engine | None = None
    tuning_weights: tuple[Weights, ...] = ()  # each hypothesis also has the best words at each of these
    terms: tuple[str, ...] = ()  # the names and terms that the search space favours, as the user spelt them

    @property
    def content_hash(self) -> str:
        return self.hashes.words
