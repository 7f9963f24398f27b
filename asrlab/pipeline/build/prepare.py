"""Joining a model, an engine and a search space into a `Recogniser`."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from asrlab.asr.engine import Engine, LmUse
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Hashes, Recogniser, SpaceFiles
from asrlab.asr.space import SearchSpace
from asrlab.pipeline.build.spaces import Space, SpeltLexicon, StoredLexicon
from asrlab.pipeline.lm.texts import LM_FILE
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

KEPT_FOLDER = "models/.system"
_SEARCH_VERSION = 8  # of every stage that an engine takes part in
_GRAPH_SECONDS = 4 * 3600


@dataclass(frozen=True)
class Setup:
    """The parts of a recogniser that stay the same when its language model changes."""

    model: Model
    engine: Engine
    version: str  # of the engine's programs
    lexicon: StoredLexicon | SpeltLexicon
    normaliser: Normaliser
    tunes: bool = False  # whether development speech chooses the LM weight and the penalty
    terms: tuple[str, ...] = ()
    is_adapted: bool = False  # whether the model's parameters are other than those in its files

    @property
    def has_open_vocabulary(self) -> bool:
        return self.lexicon.folder is None and self.engine.has_open_vocabulary(self.model)


def _prepare_engine(engine: Engine, model: Model, space: Path, graph: Path | None, folder: Path) -> None:
    engine.prepare(model, SearchSpace.load(space, graph), folder)


def _graph_key(setup: Setup) -> list[object]:
    engine = setup.engine
    return [type(engine), setup.version, engine.graph_options(), engine.files(setup.model)]


def prepare_recogniser(context: RunContext, setup: Setup, space: Space) -> Recogniser:
    """Have the engine build its graph, in a cached stage, and return the recogniser."""
    model, engine = setup.model, setup.engine

    def build(folder: Path) -> None:
        arguments = engine, model, space.stage.path, space.graph, folder
        context.workers.call(_prepare_engine, *arguments, timeout=_GRAPH_SECONDS, retire=True)

    if space.prepared or engine.lm_use is LmUse.RESCORED_ONLY:
        prepared = space.prepared or space.stage
    else:
        space_key = space.vocabulary_key if engine.lm_use is LmUse.DURING_SEARCH else space.key
        key = [*_graph_key(setup), digest(*model.identity), space_key]
        prepared = context.stage("graph", key, build, "Building the decoding graph", version=3)
    for path in engine.system_files(prepared.path):
        shutil.copyfile(path, context.file(f"{KEPT_FOLDER}/{path.name}"))
    return assemble_recogniser(setup, space, prepared)


def assemble_recogniser(setup: Setup, space: Space, prepared: Stage) -> Recogniser:
    """Return the recogniser of a space whose graph has been built."""
    model, engine, key = setup.model, setup.engine, _graph_key(setup)
    model_hash = digest(*model.identity)
    if setup.is_adapted:
        model_hash = digest(model_hash, model.parameters)
    lattice_engine = engine.for_lattices(model, space.may_rescore)
    tuning_weights = engine.tuning_weights(model) if setup.tunes else ()
    rescores = bool(space.rescoring_lm or tuning_weights or lattice_engine != engine)
    lattices = words = digest(_SEARCH_VERSION, key, lattice_engine, engine.library_versions(), model_hash, space.key)
    if rescores:
        words = digest(lattices, engine, space.rescoring_lm, tuning_weights, setup.normaliser)
    rescoring_lm = space.rescoring_lm.path / LM_FILE if space.rescoring_lm else None
    return Recogniser(
        model,
        engine,
        SpaceFiles(space.stage.path, prepared.path, space.graph, rescoring_lm, setup.lexicon.folder),
        setup.normaliser,
        Hashes(model_hash, lattices, words),
        lattice_engine if rescores else None,
        tuning_weights,
        setup.terms,
    )
