"""Hypothesis files that were made elsewhere, as a result with the tables, the tests and the report of any run."""

from __future__ import annotations

import dataclasses
import os
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrlab.config.schema import Tracking
from asrlab.core.errors import require
from asrlab.corpus.model import Corpus
from asrlab.execution.runner import package_versions, write_result
from asrlab.pipeline.evaluate.details import DecodingFacts
from asrlab.pipeline.evaluate.tally import Tally
from asrlab.results.folder import ResultFolder
from asrlab.results.records import Findings, Output, Record, System
from asrlab.results.stored import FORMAT, Result, file_name
from asrlab.scoring.wer import Scoring, Transcripts
from asrlab.transcripts.keyed import write_transcripts, write_trn
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import denied_rights


class ScoredWords(NamedTuple):
    """The normalised words of a reference file and of some hypothesis files."""

    reference_file: Path
    corpus: Corpus  # without audio: it gives the speakers, the durations and the groups
    references: Transcripts
    hypotheses: Mapping[Path, Transcripts]
    scoring: Scoring


def system_names(files: Sequence[Path]) -> list[str]:
    """Name each file's system by as little of its path as tells it from the others."""
    paths = [Path(os.path.abspath(file)) for file in files]
    top = Path(os.path.commonpath([path.parent for path in paths]))
    choices = (
        [path.stem for path in paths],
        [path.parent.name for path in paths],
        ["-".join(path.relative_to(top).parts) for path in paths],
    )
    names = next((names for names in choices if len(set(names)) == len(names) and all(names)), None)
    require(names, "a hypothesis file is given twice. Leave one out.")
    return ["_".join(name.split()) for name in names or ()]


def _findings(words: ScoredWords, folder: Path) -> Findings:
    tally = Tally(folder, words.corpus, words.references, words.scoring, seed=0)
    names, systems = system_names(list(words.hypotheses)), []
    for name, hypotheses in zip(names, words.hypotheses.values(), strict=True):
        text = f"{file_name(name)}.0/text"
        write_transcripts(folder / text, hypotheses)
        write_trn(folder / f"{text}.trn", hypotheses)
        recognition = tally.add(name, 0, hypotheses, names[:1], DecodingFacts())
        systems.append(System(name, 0, recognition, Output(text, {})))
    return Findings(systems, baseline=names[0], scoring=words.scoring)


def write_scores(words: ScoredWords, notes: Sequence[str], out: Path) -> Result:
    """Write the result folder. The first file's system is the baseline."""
    began, files = time.time(), [words.reference_file, *words.hypotheses]
    result_folder = ResultFolder(out.absolute())
    replaced = {(out / name).resolve() for name in result_folder.written_files()}
    require(replaced.isdisjoint(map(Path.resolve, files)), f"-o: {out} holds an input. Choose another folder.")
    config = {
        "recipe": "score",
        "corpus": {"path": str(words.reference_file.absolute())},
        "scoring": dataclasses.asdict(words.scoring),
        "workspace": str(Path("workspace").absolute()),
        "tracking": dataclasses.asdict(Tracking()),
    }
    with tempfile.TemporaryDirectory() as name:
        record = Record(
            format=FORMAT,
            recipe="score",
            name=out.absolute().name,
            id=uuid.uuid4().hex[:12],
            mlflow_run_id=None,
            findings=_findings(words, Path(name)),
            notes=notes,
            warnings=notes,
            inputs={"corpus.text": digest(words.references), "hypotheses": digest(list(map(file_hash, files[1:])))},
            stages=[],
            versions=package_versions(),
            started=began,
            seconds=round(time.time() - began, 2),
        )
        write_result(Path(name), record, config)
        result_folder.put(Path(name), denied_rights(files))
    return Result.read(result_folder.folder)
