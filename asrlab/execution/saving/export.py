"""Writing a run's adapted model in its own toolkit's format."""

from __future__ import annotations

import functools
from pathlib import Path

from asrlab.asr.engine import ExportsSystem
from asrlab.asr.model import Model
from asrlab.config.recipes import stored_config
from asrlab.core.errors import require
from asrlab.core.warnings import counted, listening
from asrlab.execution.inputs import Sources
from asrlab.execution.saving.choice import choose_system, chosen_speakers, is_adapted
from asrlab.pipeline.saved.folder import with_warp
from asrlab.pipeline.saved.record import KEPT_FOLDER, POOLED_FILE, models_folder, speaker_file
from asrlab.results.stored import Result
from asrlab.workspace.hashing import digest


def export_model(result: Result, folder: Path, name: str | None, speaker: str | None) -> list[str]:
    """Write the model, and return what to tell the user."""
    adapted = [system.name for system in result.findings.final_systems if is_adapted(result, system)]
    kept = [result.file(file) for file in result.record.files if file.startswith(KEPT_FOLDER)]
    require(adapted or kept, f"{result.folder}: holds no adapted acoustic model. Give the result of an adaptation run.")
    with listening(lambda _: None):  # the run has given these warnings
        config = stored_config(result)
        base, source = Sources().model(config), config.model_source
    is_unchanged = digest(base.files) == result.record.inputs["model"]
    require(is_unchanged, "the model's files have changed since that run. Restore them.")

    def write(model: Model) -> list[str]:
        advice = [source.export(model, folder)]
        if isinstance(config.decoder, ExportsSystem):
            advice.append(config.decoder.export(model, result.folder / KEPT_FOLDER, folder))
        return advice

    if not adapted:
        return [f"Wrote the unadapted model to {folder}, with the run's last language model.", *write(base)]
    system = choose_system(result, name, adapted)

    def model_of(speaker: str) -> Model:
        own, pooled = speaker_file(system.name, speaker), f"{models_folder(system.name)}/{POOLED_FILE}"
        return base.restored(result.file(own if own in result.record.files else pooled))

    models = {speaker: functools.partial(model_of, speaker) for speaker in chosen_speakers(system, speaker)}
    if len(models) > 1:
        advice = config.estimator.adapts_features_only and source.export_speakers(models, folder)
        require(advice, f"which speaker? Add --speaker, one of: {', '.join(models)}.")
        source.export(base, folder)
        return [f"Wrote the {system.name} transforms of {counted(models, 'speaker')} to {folder}.", str(advice)]
    (speaker,) = models
    warps = (system.adaptation and system.adaptation.warps) or {}
    lines = write(with_warp(model_of(speaker), warps.get(speaker, 1.0)))
    if transforms := source.export_speakers(models, folder):
        lines = [transforms]
    return [f"Wrote the {system.name} model of {speaker} to {folder}, in {base.family} format.", *lines]
