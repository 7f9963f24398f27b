"""What a result keeps of each system, so that `asrlab save` can gather its recogniser later."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import parsing
from asrlab.results.stored import Result, file_name
from asrlab.workspace.cache import write_json
from asrlab.workspace.context import RunContext

KEPT_FOLDER = "models/.system"  # of the files that `ExportsSystem.export` needs
POOLED_FILE = ".pooled.npz"  # no speaker's file starts with a dot


def models_folder(system: str) -> str:
    """Return the folder of a result that has a system's adapted parameters."""
    return f"models/{file_name(system)}"


def speaker_file(system: str, speaker: str) -> str:
    return f"{models_folder(system)}/{file_name(speaker)}.npz"


def _record_file(system: str) -> str:
    return f"models/.recognisers/{file_name(system)}.json"


@dataclass(frozen=True)
class SystemRecord:
    """Where a system's search space lies. It is too large to be copied into every result."""

    parts: dict[str, str]  # the folders of space, graph, lm and lexicon; relative ones start from the workspace
    kaldi_graph: str | None
    may_rescore: bool
    terms: list[str]
    normalise: dict[str, Any]

    @classmethod
    def read(cls, result: Result, system: str) -> SystemRecord | None:
        if not (result.folder / _record_file(system)).is_file():
            return None
        path = result.file(_record_file(system))
        with parsing(path, "record of a recogniser"):
            stored = json.loads(path.read_bytes())
            return cls(*(stored[name] for name in cls.__dataclass_fields__))


def write_record(context: RunContext, system: str, recogniser: Recogniser) -> None:
    """Record what a system searches, so that it can be saved."""
    root = context.workspace.root
    stages = {
        "space": recogniser.space,
        "graph": recogniser.graph,
        "lm": recogniser.rescoring_lm,
        "lexicon": recogniser.lexicon,
    }
    parts = {
        part: str(stage.path.relative_to(root) if stage.path.is_relative_to(root) else stage.path)
        for part, stage in stages.items()
        if stage
    }
    kaldi_graph = str(recogniser.given_graph) if recogniser.given_graph else None
    record = SystemRecord(
        parts, kaldi_graph, recogniser.may_rescore, list(recogniser.terms), asdict(recogniser.normaliser)
    )
    write_json(context.file(_record_file(system)), asdict(record))
