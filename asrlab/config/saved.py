"""A saved recogniser as a part of a config, and as a value that transcribes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from asrlab.asr.engine import Engine
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.config.checking import build
from asrlab.config.stored import without_programs
from asrlab.core.errors import require
from asrlab.core.warnings import listening
from asrlab.pipeline.build.prepare import assemble_recogniser
from asrlab.pipeline.decode.segments import Segmentation
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.pipeline.saved.transcriber import Transcriber, less_garbage_collection
from asrlab.text.normalise import Normaliser

SAVED_GROUPS = ("model", "decoder", "lm", "normalise")


def saved_settings(saved: SavedRecogniser) -> dict[str, Any]:
    """Return the saved options. Those that belong to a machine, such as a program to run, are left out."""
    with listening(lambda _: None):
        return without_programs(saved.settings)


def with_saved(values: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Return a composed recipe with the options of its `recogniser`, and then any `overrides` of those."""
    settings = saved_settings(SavedRecogniser.read(str(values["recogniser"])))
    if values["text"]["general"] or values["lm"]["path"] or any(key.startswith("lm.path=") for key in overrides):
        settings["lm"] = values["lm"]
    settings["lm"]["export"] = values["lm"].get("export", [])
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        group, _, key = override.key_or_group.partition(".")
        require(key, f"the recogniser brings its own {group}. Leave out {override.input_line}, or the recogniser.")
        settings[group][key] = override.value()
    return values | settings


def saved_model(saved: SavedRecogniser) -> tuple[Model, Engine]:
    """Return the model, with its saved parameters, and the engine."""
    settings = saved_settings(saved)
    engine = build(Engine, settings["decoder"], "decoder.")
    source = engine.model_source(build(ModelSource, settings["model"], "model."))
    return saved.restored(engine.configured(source.load())), engine


@less_garbage_collection()
def load_recogniser(folder: Path | str) -> Transcriber:
    """Load what `asrlab save` wrote. The result's `transcribe` needs no workspace, and starts no worker."""
    saved = SavedRecogniser.read(folder)
    model, engine = saved_model(saved)
    normaliser = build(Normaliser, saved.settings["normalise"], "normalise.")
    setup, space = saved.setup(model, engine, normaliser), saved.space(engine)
    rules = Segmentation.of(saved.description.cut, saved.description.max_seconds, model, engine)
    return Transcriber(assemble_recogniser(setup, space, saved.part("graph")), rules)
