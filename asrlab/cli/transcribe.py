"""asrlab transcribe."""

from __future__ import annotations

import importlib.util
import re
import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asrlab.corpus.formats.transcribed import TRANSCRIPTS
from asrlab.errors import require
from asrlab.running.config import Config, check_config
from asrlab.running.recipes import compose_recipe, expand
from asrlab.running.runner import execute_and_log
from asrlab.stages import transcripts
from asrlab.stages.progress import say
from asrlab.tracking.tables import systems_table
from asrlab.workspace.cache import Workspace
from asrlab.workspace.ledger import OwnedFolder

_OVERRIDE = re.compile(r"[+~]*[A-Za-z_][\w.]*=|~[\w.]+$")
_OF_GMMS = re.compile(r"model=|model\.(extra_)?lexicon=|model\.new_words=|decoder=(?!kaldi$)|estimator=(c?mllr|map)")


def _has_neural() -> bool:
    return all(importlib.util.find_spec(name) for name in ("torch", "transformers"))


def _defaults(overrides: Sequence[str]) -> list[str]:
    """The neural model, where it is installed and no key asks for another."""
    if "decoder=whisper" in overrides:
        return ["adapt.iterations=0"]
    return ["model=ctc"] if _has_neural() and not any(map(_OF_GMMS.match, overrides)) else []


def _config(options: Namespace) -> Config:
    overrides = [own for own in options.overrides if _OVERRIDE.match(own) and not Path(own).exists()]
    files = [str(Path(own).absolute()) for own in options.overrides if own not in overrides]
    require(not any(own.startswith("recipe=") for own in overrides), "transcribe is a recipe itself. Use asrlab run.")
    ((_, chosen),) = expand(["recipe=transcribe", *_defaults(overrides), *overrides], sweeping=False)
    values: dict[str, Any] = compose_recipe(chosen)
    require(files or values["corpus"]["path"], "which recordings? Name some audio files or folders.")
    values["corpus"]["files"] = files
    values["out"] = values["out"] or str(options.output / "result")
    if options.text:
        require(not values["text"]["adapt"], "--text and text.adapt exclude each other. Give one.")
        values["text"]["adapt"] = str(options.text)
    return check_config(values)


def _recogniser(config: Config) -> str:
    if config.decoder.rescores:
        return f"decoder=whisper ({config.resolved['decoder'].get('name')})"
    kind = type(config.model).__name__.removesuffix("Model").removesuffix("Source").lower()
    if config.model.path or kind != "sphinx":
        return f"model={kind} ({config.model.path})"
    hint = "" if _has_neural() else ". model=ctc makes far fewer errors, and needs: pip install '.[neural]'"
    return f"model=sphinx (the US English GMM){hint}"


def transcribe(options: Namespace) -> None:
    require(not options.output.is_file(), f"-o: {options.output} is a file. Name a folder.")
    config, folder = _config(options), OwnedFolder(options.output, TRANSCRIPTS)
    corpus = config.corpus.load(Workspace(config.settings.workspace), config.settings.encoding)
    assert corpus is not None
    folder.require_free((name + end for name in transcripts.by_recording(corpus) for end in transcripts.SUFFIXES), "-o")
    say(f"Recognising with {_recogniser(config)}")
    result = execute_and_log(config, config)
    with folder.locked():
        folder.publish(result.folder / transcripts.FOLDER, "-o", keep=folder.own_files())
    if result.systems:
        print(systems_table(result.systems).text(), end="\n\n")
    print(f"Transcripts: {shlex.quote(str(options.output))}\nDetails:     {shlex.quote(config.resolved['out'])}")
