"""Gathering one system of a result into the folder of a saved recogniser."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import asrlab
from asrlab.config.recipes import stored_config
from asrlab.config.schema import Config
from asrlab.core.errors import InputError, require
from asrlab.core.files import copy_file, write_text
from asrlab.core.warnings import listening, note, some
from asrlab.execution.inputs import Sources
from asrlab.execution.saving.card import recogniser_card
from asrlab.execution.saving.choice import Parameters, choose_parameters, choose_system
from asrlab.execution.saving.loading import saved_model
from asrlab.execution.saving.model_files import ModelFiles
from asrlab.pipeline.lm.texts import LM_FILE
from asrlab.pipeline.saved.folder import (
    CARD_FILE,
    DESCRIPTION_FILE,
    IN_FOLDER,
    PARAMETERS_FILE,
    Description,
    SavedRecogniser,
)
from asrlab.pipeline.saved.record import SystemRecord
from asrlab.results.records import System
from asrlab.results.stored import RESULT_FILE, Result
from asrlab.workspace.cache import intact_stage, stage_files
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder, denied_rights, files_under


def _choose_system(result: Result, name: str | None) -> tuple[System, SystemRecord]:
    names = [system.name for system in result.findings.final_systems]
    records = {other: record for other in names if (record := SystemRecord.read(result, other))}
    require(
        records,
        f"{result.folder}: has no record of a recogniser. Give the result folder of a run that decoded speech. "
        "For a run of an earlier release, or one whose folder is gone, repeat it with `asrlab reproduce --use-cache`.",
    )
    system = choose_system(result, name, records)
    return system, records[system.name]


def _copy_parts(
    result: Result, record: SystemRecord, workspaces: Iterable[Path], start: Path | None, folder: Path
) -> None:
    """Copy the search space from the first workspace that has it."""
    for part, name in record.parts.items():
        source = next((root / name for root in workspaces if (root / name).is_dir()), None)
        if source is None and part == "graph" and Path(name).is_absolute():  # a saved graph may have no files
            continue
        if source is None:
            raise InputError(
                f"{result.folder}: its {part} is no longer in the workspace. Name that with --workspace, or repeat "
                "the run with `asrlab reproduce --use-cache`."
            )
        is_saved = start is not None and source.parent == start  # checked when that recogniser was read
        require(
            is_saved or intact_stage(source),
            f"{source}: is damaged. Repeat the run with `asrlab reproduce --use-cache`, which computes it again.",
        )
        for file in (
            files_under(source) if is_saved else [str(path.relative_to(source)) for path in stage_files(source)]
        ):
            if file != "stage.json":
                copy_file(source / file, folder / part / file)


def _lm_settings(config: Config, folder: Path) -> dict[str, Any]:
    """Return the options under which the saved LM stands in for the run's texts."""
    saved = [name for name in (f"lm/{LM_FILE}", f"space/{LM_FILE}") if (folder / name).exists()]
    path = {IN_FOLDER: saved[0]} if saved else None
    return {**dataclasses.asdict(config.lm), "path": path, "direction": "forward" if saved else None, "export": []}


def _write(
    result: Result, name: str | None, speaker: str | None, copy_model: bool, workspace: Path | None, folder: Path
) -> tuple[System, Parameters]:
    system, record = _choose_system(result, name)
    parameters = choose_parameters(result, system, speaker)
    with listening(lambda _: None):  # the run has given these warnings
        config = stored_config(result, given=dict.fromkeys(result.record.automatic, "auto"))  # for any machine
        model, start = Sources().model(config), config.saved
    hashes = result.data["inputs"]
    is_unchanged = digest(model.files) == hashes["model"]
    is_unchanged &= start is None or file_hash(start.folder / DESCRIPTION_FILE) == hashes["recogniser"]
    require(is_unchanged, f"{result.folder}: the files of its model have changed since that run. Restore them.")
    _copy_parts(
        result,
        record,
        [Path(config.settings.workspace), *([workspace] if workspace else [])],
        start.folder if start else None,
        folder,
    )
    if source := parameters.file or (start.folder / PARAMETERS_FILE if start and start.is_adapted else None):
        copy_file(source, folder / PARAMETERS_FILE)
    graph = config.model_source.graph_files(Path(record.kaldi_graph)) if record.kaldi_graph else []
    files = ModelFiles(config, model, graph, copy_model)
    settings = files.copy(folder) | {"lm": _lm_settings(config, folder), "normalise": record.normalise}
    if (scores := system.recognition) and scores.lm_weight is not None:
        settings["decoder"] |= {"lm_weight": scores.lm_weight, "insertion_penalty": scores.insertion_penalty}
    warps = (system.adaptation and system.adaptation.warps) or {}
    origin = {
        "asrlab": asrlab.__version__,
        "run": result.data["id"],
        "system": system.name,
        "speaker": parameters.speaker,
    }
    Description(
        settings=settings,
        model_hash=hashes["model"],
        graph_options=digest(config.decoder.graph_options()),
        may_rescore=record.may_rescore,
        kaldi_graph=files.name_of(record.kaldi_graph) if record.kaldi_graph else None,
        terms=record.terms,
        warp=warps.get(parameters.speaker or "", start.description.warp if start else 1.0),
        cut="all" if config.corpus.cut == "all" else "long",
        max_seconds=config.corpus.max_seconds,
        origin=origin,
        files={},
    ).write(folder)
    model_name = (
        f"{config.model_source.path}, revision {model.revision}" if model.revision else f"a {model.family} model"
    )
    write_text(folder / CARD_FILE, recogniser_card(result, system, model_name, parameters.whose, len(record.terms)))
    return system, parameters


def _check(folder: Path) -> None:
    """Load the new recogniser's model, and warn if its option files still lead to files outside the folder."""
    with listening(lambda _: None):
        model, engine = saved_model(SavedRecogniser.read(folder))
    files = [*([] if model.revision else model.files.values()), *model.option_files, *engine.files(model)]
    if outside := [str(path) for path in files if not path.resolve().is_relative_to(folder.resolve())]:
        note(f"the recogniser's option files name these by their full paths, so they must stay: {some(outside)}.")


def save_recogniser(
    result: Result,
    output: Path,
    system: str | None = None,
    speaker: str | None = None,
    copy_model: bool = False,
    workspace: Path | None = None,
) -> tuple[System, Parameters]:
    """Write a system's recogniser. `workspace` is where the run's may have moved. Returns what was chosen."""
    require(not output.is_file(), f"-o: {output} is a file. Name a folder.")
    require(
        "decoder.version" not in result.record.inputs,
        f"{result.folder}: its recogniser is not asrlab's, and cannot be saved. Give the same keys to `transcribe`.",
    )
    start = result.config.get("recogniser")
    require(
        not start or Path(start).resolve() != output.resolve(),
        f"-o: that run started from {output}, and could not be repeated without it. Choose another folder.",
    )
    denied = denied_rights([result.folder / RESULT_FILE])
    with OwnedFolder(output, "recogniser").replacing("-o", DESCRIPTION_FILE, denied=denied) as folder:
        chosen = _write(result, system, speaker, copy_model, workspace, folder)
        _check(folder)
    return chosen
