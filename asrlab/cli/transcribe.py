"""asrlab transcribe and align."""

from __future__ import annotations

import json
import re
import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrlab.cli.outcome import print_outcome, print_report_line, require_no_faults, shown
from asrlab.config.default_model import has_neural
from asrlab.config.inputs import INPUTS_FILE, Sources, gather_inputs
from asrlab.config.recordings import recordings_config
from asrlab.config.schema import Config
from asrlab.core.errors import require
from asrlab.core.progress import say
from asrlab.core.warnings import listening, some
from asrlab.corpus.layouts.transcribed import SOURCES, TRANSCRIPTS
from asrlab.corpus.model import Corpus
from asrlab.execution.runner import execute_and_log
from asrlab.pipeline.evaluate import transcripts
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder

_RECORDINGS = "recordings"  # the kind under which the folder's ledger lists the recording behind each name
_OVERRIDE = re.compile(r"[+~]*[A-Za-z_][\w.]*=|~[\w.]+$")


def _config(
    recipe: str,
    options: Namespace,
    overrides: Sequence[str],
    files: Sequence[str | Path],
    flags: Mapping[str, tuple[str, Path | None]],
) -> Config:
    """Return the config of a command. `flags` gives, for some keys, the flag that stands for each and its value."""
    require(not options.output.is_file(), f"-o: {options.output} is a file. Name a folder.")
    keys = [override.partition("=")[0] for override in overrides]
    require("recipe" not in keys, f"{recipe} is a recipe itself. Use asrlab run.")
    paths = {}
    for key, (flag, path) in {**flags, "recogniser": ("--recogniser", options.recogniser)}.items():
        if path:
            require(key not in keys, f"{flag} and {key} exclude each other. Give one.")
            paths[key] = path
    return recordings_config(recipe, overrides, files, paths, options.output / "result")


def _recogniser(config: Config) -> str:
    """Say which model and which steps the run takes."""
    source = config.model_source
    given = {
        "adapted to the text": config.text.adapt,
        "favouring the terms": config.text.terms,
        "learning from the transcripts": config.corpus.train,
    }
    steps = [step for step, path in given.items() if path]
    if config.adapt.iterations and config.adapt.schemes:
        steps.append("adapted to the speakers")
    hint = (
        ""
        if has_neural() or source.path or config.saved
        else " Whisper makes far fewer errors, and needs: pip install '.[neural]'"
    )
    name = f"the recogniser in {config.saved.folder}" if config.saved else source.path or "the bundled GMM"
    *first, last = steps or ["in one pass"]
    return f"{name}, {', '.join(first)}{' and ' if first else ''}{last}.{hint}"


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


def _run_into(output: Path, config: Config, suffixes: Sequence[str], announcement: str) -> None:
    """Run a recipe that writes transcripts, and put those into the output folder."""
    folder = OwnedFolder(output, TRANSCRIPTS)
    workspace, sources = Workspace(config.settings.workspace), Sources()
    with workspace.in_use():  # the check and the run share each decoded recording
        corpus = sources.corpus(config, workspace)
        assert corpus is not None
        recordings = _recording_hashes(corpus)
        names = [name + suffix for name in recordings for suffix in suffixes]
        folder.require_free(names, "-o")
        _require_same_recordings(output, recordings)
        with listening(lambda _: None):  # the run itself gives the warnings
            gather_inputs(config, workspace, sources).require_apart_from((output / n for n in names), "-o")
        say(announcement)
        result = execute_and_log(config, config)
    with folder.locked():
        _require_same_recordings(output, recordings)
        OwnedFolder(output, _RECORDINGS).record(recordings.items())
        files = {transcripts.file_stem(u): u.audio.source for u in corpus.listed if u.audio and u.audio.is_file}
        OwnedFolder(output, SOURCES).record(files.items())
        folder.publish(result.folder / transcripts.FOLDER, "-o", keep=folder.written_files())
    if result.systems:
        print_outcome(result)
        print()
    print(f"Transcripts: {shlex.quote(str(output))}\nDetails:     {shown(config.resolved['out'])}")
    print_report_line(result, len("Transcripts: "))
    require_no_faults(result)


def transcribe(options: Namespace) -> None:
    overrides = [word for word in options.overrides if _OVERRIDE.match(word) and not Path(word).exists()]
    flags = {
        "text.adapt": ("--text", options.text),
        "text.terms": ("--terms", options.terms),
        "corpus.train": ("--learn-from", options.learn_from),
    }
    config = _config(
        "transcribe", options, overrides, [word for word in options.overrides if word not in overrides], flags
    )
    _run_into(options.output, config, transcripts.SUFFIXES, f"Recognising with {_recogniser(config)}")


def align(options: Namespace) -> None:
    flags = {"corpus.transcript": ("TRANSCRIPT", options.transcript)}
    config = _config("align", options, options.overrides, [options.audio], flags)
    model = config.model_source.path or "the bundled English GMM"
    _run_into(options.output, config, (*transcripts.TIMED_SUFFIXES, transcripts.MISMATCHES), f"Aligning with {model}.")
