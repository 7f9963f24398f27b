"""Gathering one system of a result into the folder of a saved recogniser."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import asrlab
from asrlab.config.inputs import Sources
from asrlab.config.saved import saved_model
from asrlab.config.schema import Config, stored_config
from asrlab.core.errors import InputError, nearest, require
from asrlab.core.files import copy_file, write_text
from asrlab.core.warnings import listening, note, some
from asrlab.execution.model_files import ModelFiles
from asrlab.pipeline.lm.texts import LM_FILE
from asrlab.pipeline.saved.folder import (
    CARD_FILE,
    DESCRIPTION_FILE,
    IN_FOLDER,
    PARAMETERS_FILE,
    Description,
    SavedRecogniser,
)
from asrlab.pipeline.saved.record import POOLED_FILE, SystemRecord, models_folder, speaker_file
from asrlab.results.card import recogniser_card
from asrlab.results.records import System
from asrlab.results.stored import RESULT_FILE, Result
from asrlab.workspace.cache import intact_stage, stage_files
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder, denied_rights, files_under


@dataclass(frozen=True)
class Parameters:
    """The acoustic parameters that new audio gets."""

    file: Path | None  # None leaves the model as the run found it
    whose: str  # completes "New audio gets"
    speaker: str | None = None


def preferred_system(names: Collection[str]) -> str | None:
    """Return the system whose models are kept, where the user names none and the run has it."""
    return next((name for name in ("cv_map", "cv") if name in names), None)


def adapted_speakers(system: System) -> list[str]:
    if system.adaptation and system.adaptation.models:
        return list(system.adaptation.models)
    return list(system.recognition.speakers if system.recognition else ())


def choose_parameters(result: Result, system: System, speaker: str | None) -> Parameters:
    """Return the named speaker's parameters, or else the only speaker's, or else the pooled ones."""
    name = system.name
    pooled = f"{models_folder(name)}/{POOLED_FILE}"
    if not any(file.startswith(f"{models_folder(name)}/") for file in result.record.files):
        require(speaker is None, f"--speaker: the system {name} was not adapted to its speakers. Leave it out.")
        return Parameters(None, "the acoustic model as the run found it")
    speakers = adapted_speakers(system)
    speaker = speaker and "_".join(speaker.split())
    require(
        speaker in (None, *speakers), f'--speaker: "{speaker}" is not in the run. {nearest(speaker or "", speakers)}'
    )
    speaker = speaker or (speakers[0] if len(speakers) == 1 else None)
    if speaker and speaker_file(name, speaker) in result.record.files:
        return Parameters(result.file(speaker_file(name, speaker)), f"the parameters of speaker {speaker}", speaker)
    require(
        pooled in result.record.files,
        f"which speaker's parameters should new audio get? Add --speaker, one of: {some(speakers, 30)}. "
        "A run with adapt.pool=true also has parameters for all speakers together.",
    )
    return Parameters(result.file(pooled), "the parameters that were learnt from all speakers together")


def _choose_system(result: Result, name: str | None) -> tuple[System, SystemRecord]:
    systems = {system.name: system for system in result.findings.final_systems}
    records = {name: record for name in systems if (record := SystemRecord.read(result, name))}
    require(
        records,
        f"{result.folder}: has no record of a recogniser. Give the result folder of a run that decoded speech. "
        "For a run of an earlier release, or one whose folder is gone, repeat it with `asrlab reproduce --use-cache`.",
    )
    unaided = [name for name in records if not systems[name].is_oracle]
    name = name or preferred_system(unaided) or [*records, *unaided][-1]
    require(name in records, f'--system: "{name}" is not a system that can be saved. {nearest(name, records)}')
    return systems[name], records[name]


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
    parameters, config = choose_parameters(result, system, speaker), stored_config(result)
    with listening(lambda _: None):  # the run has given these warnings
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
