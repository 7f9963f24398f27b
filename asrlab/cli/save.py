"""asrlab save and export."""

from __future__ import annotations

import shlex
from argparse import Namespace

from asrlab.cli.review import opened_runs
from asrlab.core.errors import require
from asrlab.execution.saving.export import export_model
from asrlab.execution.saving.gathering import save_recogniser


def save(options: Namespace) -> None:
    with opened_runs([options.run], options, learnt=True) as (result,):
        system, parameters = save_recogniser(
            result, options.output, options.system, options.speaker, options.copy_model, options.workspace
        )
    print(f"Saved the system {system.name} to {options.output}. New audio gets {parameters.whose}.")
    print(f"Use it with: asrlab transcribe AUDIO -o OUT --recogniser {shlex.quote(str(options.output))}")


def export(options: Namespace) -> None:
    empty = not options.output.exists() or (options.output.is_dir() and not any(options.output.iterdir()))
    require(empty, f"{options.output}: exists and is not empty. Choose a new folder.")
    with opened_runs([options.run], options, learnt=True) as (result,):
        print("\n".join(filter(None, export_model(result, options.output, options.system, options.speaker))))
