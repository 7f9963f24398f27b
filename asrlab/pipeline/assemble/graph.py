"""Having an engine build its decoding graph."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path

from asrlab.asr.engine import ExportsSystem, LmUse
from asrlab.asr.recogniser import Recogniser
from asrlab.pipeline.lm.texts import load_lm
from asrlab.pipeline.saved.record import KEPT_FOLDER
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

_GRAPH_SECONDS = 4 * 3600


def _prepare(recogniser: Recogniser, folder: Path) -> None:
    recogniser.engine.prepare(recogniser.model, recogniser.load_space(), folder)


def with_graph(context: RunContext, recogniser: Recogniser) -> Recogniser:
    """Return the recogniser with its graph, which is built in a cached stage unless it has one."""
    engine, space, graph = recogniser.engine, recogniser.space, recogniser.graph

    def build(folder: Path) -> None:
        context.workers.call(_prepare, recogniser, folder, timeout=_GRAPH_SECONDS, retire=True)

    if graph is None and engine.lm_use is LmUse.RESCORED_ONLY:
        graph = space
    elif graph is None:
        space_key = recogniser.space_key
        if engine.lm_use is LmUse.DURING_SEARCH and not recogniser.given_graph:  # such a graph holds no LM
            space_key = load_lm(space).words, space.path / "lexicon.json", (space.path / "tuples.npy").exists()
        key = [recogniser.graph_key, digest(*recogniser.model.identity), space_key]
        graph = context.stage("graph", key, build, "Building the decoding graph", version=3)
    for path in engine.system_files(graph.path) if isinstance(engine, ExportsSystem) else ():
        shutil.copyfile(path, context.file(f"{KEPT_FOLDER}/{path.name}"))
    return replace(recogniser, graph=graph)
