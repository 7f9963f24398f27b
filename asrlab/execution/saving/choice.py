"""Which of a run's systems is kept, and whose parameters."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from asrlab.core.errors import nearest, require
from asrlab.core.warnings import some
from asrlab.pipeline.saved.record import POOLED_FILE, models_folder, speaker_file
from asrlab.results.records import System
from asrlab.results.stored import Result


@dataclass(frozen=True)
class Parameters:
    """The acoustic parameters that new audio gets."""

    file: Path | None  # None leaves the model as the run found it
    whose: str  # completes "New audio gets"
    speaker: str | None = None


def is_adapted(result: Result, system: System) -> bool:
    return any(file.startswith(f"{models_folder(system.name)}/") for file in result.record.files)


def choose_system(result: Result, name: str | None, among: Collection[str]) -> System:
    """Return the named system, or else cv_map or cv, or else the last one that is no oracle."""
    unaided = [other for other in among if not result.find(other).is_oracle]
    name = name or next((other for other in ("cv_map", "cv") if other in unaided), [*among, *unaided][-1])
    require(name in among, f'--system: "{name}" has no model to keep. {nearest(name, among)}')
    return result.find(name)


def chosen_speakers(system: System, speaker: str | None) -> list[str]:
    """Return the named speaker, or else all that the system was adapted to."""
    speakers = list(system.adaptation.models or ()) if system.adaptation else []
    speakers = speakers or list(system.recognition.speakers if system.recognition else ())
    speaker = speaker and "_".join(speaker.split())
    require(
        speaker in (None, *speakers), f'--speaker: "{speaker}" is not in the run. {nearest(speaker or "", speakers)}'
    )
    return [speaker] if speaker else speakers


def choose_parameters(result: Result, system: System, speaker: str | None) -> Parameters:
    """Return the named speaker's parameters, or else the only speaker's, or else the pooled ones."""
    if not is_adapted(result, system):
        require(speaker is None, f"--speaker: the system {system.name} was not adapted to its speakers. Leave it out.")
        return Parameters(None, "the acoustic model as the run found it")
    speaker, *others = speakers = chosen_speakers(system, speaker)
    if not others and (file := speaker_file(system.name, speaker)) in result.record.files:
        return Parameters(result.file(file), f"the parameters of speaker {speaker}", speaker)
    pooled = f"{models_folder(system.name)}/{POOLED_FILE}"
    require(
        pooled in result.record.files,
        f"which speaker's parameters should new audio get? Add --speaker, one of: {some(speakers, 30)}. "
        "A run with adapt.pool=true also has parameters for all speakers together.",
    )
    return Parameters(result.file(pooled), "the parameters that were learnt from all speakers together")
