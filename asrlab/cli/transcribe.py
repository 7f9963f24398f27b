"""asrlab transcribe."""

from __future__ import annotations

import json
import re
import shlex
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from asrlab.config.default_model import has_neural
from asrlab.config.inputs import INPUTS_FILE, Sources, gather_inputs
from asrlab.config.recipes import compose_recipe, expand
from asrlab.config.schema import Config, check_config
from asrlab.core.errors import require
from asrlab.core.progress import say
from asrlab.core.warnings import listening, some
from asrlab.corpus.layouts.transcribed import TRANSCRIPTS
from asrlab.corpus.model import Corpus
from asrlab.execution.runner import execute_and_log
from asrlab.pipeline.evaluate import transcripts
from asrlab.results.tables import systems_table
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder

_RECORDINGS = "recordings"  # the kind under which the folder's ledger lists the recording behind each name
_OVERRIDE = re.compile(r"[+~]*[A-Za-z_][\w.]*=|~[\w.]+$")


def _config(options: Namespace) -> Config:
    overrides = [
        override for override in options.overrides if _OVERRIDE.match(override) and not Path(override).exists()
    ]
    files = [str(Path(override).absolute()) for override in options.overrides if override not in overrides]
    require(
        not any(override.startswith("recipe=") for override in overrides),
        "transcribe is a recipe itself. Use asrlab run.",
    )
    ((_, chosen),) = expand(["recipe=transcribe", *overrides], sweeping=False)
    values: dict[str, Any] = compose_recipe(chosen)
    require(files or values["corpus"]["path"], "which recordings? Name some audio files or folders.")
    values["corpus"]["files"] = files
    values["out"] = values["out"] or str(options.output / "result")
    if options.text:
        require(not values["text"]["adapt"], "--text and text.adapt exclude each other. Give one.")
        values["text"]["adapt"] = str(options.text)
    return check_config(values)


def _recogniser(config: Config) -> str:
    """Say which model and which steps the run takes."""
    source = config.model_source
    steps = ["adapted to the text"] if config.text.adapt else []
    if config.adapt.iterations and config.adapt.schemes:
        steps.append("adapted to the speakers")
    hint = "" if has_neural() or source.path else " Whisper makes far fewer errors, and needs: pip install '.[neural]'"
    return f"{source.path or 'the bundled GMM'}, {' and '.join(steps) or 'in one pass'}.{hint}"


def _recording_hashes(corpus: Corpus) -> dict[str, str]:
    """Return a hash of the file behind each transcript's name."""
    hashes = {}
    for utterance in corpus.listed:
        audio, name = utterance.audio, transcripts.file_stem(utterance)
        hashes[name] = file_hash(Path(audio.source)) if audio and not audio.is_command else digest(utterance.id)
    return hashes


def _require_same_recordings(output: Path, recordings: Mapping[str, str]) -> None:
    """Refuse to replace the transcript of another recording that has the same name."""
    existing, earlier = OwnedFolder(output, TRANSCRIPTS).written_files(), OwnedFolder(output, _RECORDINGS).listed()
    # Release 0.2 listed the recordings only in its result folder.
    inputs = output / "result" / INPUTS_FILE
    unlisted = json.loads(inputs.read_bytes())["files"].get("corpus.audio", {}).values() if inputs.is_file() else ()
    clashes = [
        name
        for name, value in recordings.items()
        if any(name + suffix in existing for suffix in transcripts.SUFFIXES) and value != earlier.get(name, [None])[-1]
        if name in earlier or value not in unlisted
    ]
    require(
        not clashes,
        f"-o: {output} holds the transcripts of other recordings named {some(clashes)}. Choose another folder, or "
        "give both recordings in one command, which adds their folders to the names.",
    )


def transcribe(options: Namespace) -> None:
    require(not options.output.is_file(), f"-o: {options.output} is a file. Name a folder.")
    config, folder = _config(options), OwnedFolder(options.output, TRANSCRIPTS)
    workspace, sources = Workspace(config.settings.workspace), Sources()
    with workspace.in_use():  # the check and the run share each decoded recording
        corpus = sources.corpus(config, workspace)
        assert corpus is not None
        recordings = _recording_hashes(corpus)
        names = [name + suffix for name in recordings for suffix in transcripts.SUFFIXES]
        folder.require_free(names, "-o")
        _require_same_recordings(options.output, recordings)
        with listening(lambda _: None):  # the run itself gives the warnings
            gather_inputs(config, workspace, sources).require_apart_from((options.output / n for n in names), "-o")
        say(f"Recognising with {_recogniser(config)}")
        result = execute_and_log(config, config)
    with folder.locked():
        _require_same_recordings(options.output, recordings)
        OwnedFolder(options.output, _RECORDINGS).record(recordings.items())
        folder.publish(result.folder / transcripts.FOLDER, "-o", keep=folder.written_files())
    if result.systems:
        print(systems_table(result.systems).text(), end="\n\n")
    print(f"Transcripts: {shlex.quote(str(options.output))}\nDetails:     {shlex.quote(config.resolved['out'])}")
