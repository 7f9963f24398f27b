"""asrlab transcribe and align."""

from __future__ import annotations

import re
import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrlab.cli.outcome import print_outcome, print_report_line, require_no_faults, shown
from asrlab.config.default_model import has_neural
from asrlab.config.schema import Config
from asrlab.core.errors import RunError, require
from asrlab.core.progress import say
from asrlab.core.warnings import listening, some
from asrlab.execution.inputs import Sources, gather_inputs
from asrlab.execution.runner import configure, execute_and_log
from asrlab.execution.transcript_folder import TranscriptFolder
from asrlab.pipeline.evaluate import transcripts
from asrlab.results.stored import Result
from asrlab.workspace.cache import Workspace

_MOST_NAMED = 50
_OVERRIDE = re.compile(r"[+~]*[A-Za-z_][\w./]*=|~[\w.]+$")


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
    given: dict[str, object] = {
        "corpus.files": [Path(file).absolute() for file in files],
        "out": options.output / "result",
    }
    for key, (flag, path) in {**flags, "recogniser": ("--recogniser", options.recogniser)}.items():
        if path:
            require(key not in keys, f"{flag} and {key} exclude each other. Give one.")
            given[key] = path
    config = configure([f"recipe={recipe}", *overrides], options.config_dir, given)
    require(files or config.corpus.path, "which recordings? Name some audio files or folders.")
    return config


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


def _run_into(output: Path, config: Config, suffixes: Sequence[str], announcement: str) -> None:
    """Run a recipe that writes transcripts, and put each into the output folder when it is done."""
    workspace, sources = Workspace(config.settings.workspace), Sources()
    with workspace.in_use():  # the check and the run share each decoded recording
        corpus = sources.corpus(config, workspace)
        assert corpus is not None
        folder = TranscriptFolder(output, corpus, suffixes)
        folder.require_some_room()
        with listening(lambda _: None):  # the run itself gives the warnings
            gather_inputs(config, workspace, sources).require_apart_from(folder.paths, "-o")
        say(announcement)

        def show(result: Result) -> None:
            if result.systems:
                print_outcome(result)
                print()
            print(f"Transcripts: {shlex.quote(str(output))}\nDetails:     {shown(config.resolved['out'])}")
            print_report_line(result, len("Transcripts: "))
            if folder.corrected:
                print(f"Left as you corrected them: {some(folder.corrected, 10)}")

        result, _ = execute_and_log(config, config, show, folder.deliver, sources)
    if failures := [*corpus.skipped, *folder.refusals.values()]:
        raise RunError("\n".join(["these recordings have no new transcript:", *failures[:_MOST_NAMED]]))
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
