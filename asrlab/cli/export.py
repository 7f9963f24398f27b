"""asrlab export."""

from __future__ import annotations

import functools
from argparse import Namespace
from typing import Any

from asrlab.asr.engine import Engine
from asrlab.asr.source import ModelSource
from asrlab.cli.review import opened_runs
from asrlab.config.checking import build
from asrlab.config.schema import stored_config
from asrlab.core.errors import nearest, require
from asrlab.core.plurals import counted
from asrlab.execution.saving import adapted_speakers, choose_parameters, preferred_system
from asrlab.pipeline.build.prepare import KEPT_FOLDER
from asrlab.pipeline.saved.folder import SavedRecogniser, with_warp
from asrlab.results.stored import Result, file_name
from asrlab.workspace.hashing import digest


def _adapted(result: Result, options: Namespace) -> tuple[str, list[str]] | None:
    """Return the system and its chosen speakers, or None where only the language model was adapted."""
    models = result.folder / "models"
    systems = {
        system.name: system
        for system in result.findings.final_systems
        if system.output and (models / file_name(system.name)).is_dir()
    }
    if not systems and (result.folder / KEPT_FOLDER).is_dir():
        return None
    require(systems, f"{options.run}: holds no adapted acoustic model. Give the result folder of an adaptation run.")
    name = options.system or preferred_system(systems) or next(iter(systems))
    require(name in systems, f'--system: "{name}" has no model. {nearest(name, systems)}')
    speakers = adapted_speakers(systems[name])
    chosen = options.speaker and "_".join(options.speaker.split())
    require(chosen in (None, *speakers), f'--speaker: "{chosen}" is not in the run. {nearest(chosen or "", speakers)}')
    return name, [chosen] if chosen else speakers


def _write(result: Result, options: Namespace) -> list[str]:
    """Write the model, and return what to tell the user."""
    adapted, folder = _adapted(result, options), options.output
    config = stored_config(result).resolved
    decoder = build(Engine, config["decoder"], "decoder.")
    source = decoder.model_source(build(ModelSource, config["model"], "model."))
    for name in result.record.files:
        if name.startswith(KEPT_FOLDER):
            result.file(name)
    base = source.load()
    require(
        digest(base.files) == result.data["inputs"]["model"],
        "the model's files have changed since that run. Restore them.",
    )
    base = decoder.configured(base)
    if config.get("recogniser"):
        base = SavedRecogniser.read(config["recogniser"]).restored(base)
    if adapted is None:
        advice = [source.export(base, folder), decoder.export(base, result.folder / KEPT_FOLDER, folder)]
        return [f"Wrote the unadapted model to {folder}, with the run's last language model.", *advice]
    name, speakers = adapted

    def model_of(speaker: str) -> Any:
        parameters = choose_parameters(result, result.find(name), speaker).file
        assert parameters is not None
        return base.restored(parameters)

    models = {speaker: functools.partial(model_of, speaker) for speaker in speakers}
    adapts_features_only = {"cmllr", "Ivector"} & set(config["estimator"]["_target_"].split("."))
    if len(speakers) > 1 and adapts_features_only and (transforms := source.export_speakers(models, folder)):
        source.export(base, folder)
        return [f"Wrote the {name} transforms of {counted(len(speakers), 'speakers')} to {folder}.", transforms]
    require(len(speakers) == 1, f"which speaker? Add --speaker, one of: {', '.join(speakers)}.")
    model = model_of(speakers[0])
    adaptation = result.find(name).adaptation
    if warps := adaptation and adaptation.warps:
        model = with_warp(model, warps[speakers[0]])
    advice = [source.export(model, folder), decoder.export(model, result.folder / KEPT_FOLDER, folder)]
    if transforms := source.export_speakers(models, folder):
        advice = [transforms]
    return [f"Wrote the {name} model of {speakers[0]} to {folder}, in {model.family} format.", *advice]


def export(options: Namespace) -> None:
    empty = not options.output.exists() or (options.output.is_dir() and not any(options.output.iterdir()))
    require(empty, f"{options.output}: exists and is not empty. Choose a new folder.")
    with opened_runs([options.run], options, learnt=True) as (result,):
        print("\n".join(filter(None, _write(result, options))))
