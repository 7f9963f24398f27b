"""Loading a saved recogniser."""

from __future__ import annotations

from pathlib import Path

from asrlab.asr.engine import Engine
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.config.checking import build
from asrlab.config.default_model import model_source
from asrlab.config.stored import saved_settings
from asrlab.pipeline.decode.segments import Segmentation
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.pipeline.saved.transcriber import Transcriber, less_garbage_collection
from asrlab.text.normalise import Normaliser


def saved_model(saved: SavedRecogniser) -> tuple[Model, Engine]:
    """Return the model, with its saved parameters, and the engine."""
    settings = saved_settings(saved)
    engine = build(Engine, settings["decoder"], "decoder.")
    source = model_source(engine, build(ModelSource, settings["model"], "model."))
    return saved.restored(engine.configured(source.load())), engine


@less_garbage_collection()
def load_recogniser(folder: Path | str) -> Transcriber:
    """Load what `asrlab save` wrote. The result's `transcribe` needs no workspace, and starts no worker."""
    saved = SavedRecogniser.read(folder)
    model, engine = saved_model(saved)
    normaliser = build(Normaliser, saved.settings["normalise"], "normalise.")
    rules = Segmentation.of(saved.description.cut, saved.description.max_seconds, model, engine)
    return Transcriber(saved.recogniser(model, engine, normaliser), rules)
